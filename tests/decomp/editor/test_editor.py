"""The editor, through its server on 127.0.0.1."""

import http.client
import json
import re
import subprocess
import sys
from urllib.parse import urlsplit

import numpy as np

import decomp
from decomp import edit
from decomp.editor.document import Document


def ask(address, path, body=None, **headers):
    parts = urlsplit(address)
    connection = http.client.HTTPConnection("127.0.0.1", parts.port)
    headers = {"X-Token": parts.query.removeprefix("token=")} | headers
    connection.request(
        "GET" if body is None else "POST",
        path,
        body if body is None or isinstance(body, str) else json.dumps(body),
        headers,
    )
    answer = connection.getresponse()
    return answer.status, answer.read().decode()


def test_only_its_own_page_with_the_token_is_answered(right, serve, tmp_path):
    address, drop = serve(right), {"action": "drop", "version": 0}
    for headers in (
        {"X-Token": ""},
        {"X-Token": "é"},
        {"Host": "example.invalid"},
        {"Origin": "http://example.invalid"},
        {"Origin": "null"},
    ):
        assert [
            ask(address, *request, **headers)[0] for request in (("/",), ("/state",), ("/edit", drop))
        ] == [403] * 3
    assert [
        ask(address, path)[0]
        for path in ("/result.npz", "/../run/spikes.csv", "/samples?channel=1&start=0&end=9")
    ] == [404, 404, 400]
    for body in ("{", "[]", "x" * 9000, drop | {"unit": 9}, drop | {"unit": "0"}, drop | {"action": "eval"}):
        assert ask(address, "/edit", body)[0] == 400
    assert len(decomp.load(tmp_path / "run").spikes) == 4


def test_a_kill_loses_no_edit_that_was_answered(right, tmp_path):
    right.save(tmp_path / "run")
    command = [
        sys.executable,
        "-u",
        "-c",
        "from bench.commands.main import main; main()",
        "edit",
        str(tmp_path / "run"),
    ]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        try:
            address = next(
                found[0] for line in process.stdout if (found := re.search(r"http://127\.0\.0\.1\S+", line))
            )
            assert ask(address, "/edit", {"action": "drop", "unit": 3, "version": 0})[0] == 200
        finally:
            process.kill()
    with (tmp_path / "run/edits.jsonl").open("a") as file:
        file.write('\n{"version":1,"from":"a line that the kill cut sh')
    document = Document(tmp_path / "run")
    document.apply({"action": "reject", "unit": 0, "version": 0})
    document.close()
    reopened = decomp.load(tmp_path / "run")
    assert reopened.doubtful.tolist() == [True, False, False]
    np.testing.assert_equal(edit.revert(reopened).spikes, right.spikes)
    kept = right.save(tmp_path / "run")  # The edits belong to the earlier result, and move with it.
    assert [len(decomp.load(folder).spikes) for folder in (tmp_path / "run", kept)] == [4, 3]
