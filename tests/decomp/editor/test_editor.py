"""The editor, through its server on 127.0.0.1."""

import dataclasses
import errno
import http.client
import json
import re
import subprocess
import sys
import time
from pathlib import Path
from urllib.parse import urlsplit

import numpy as np
import pytest

import decomp
from decomp import edit
from decomp.commands import edit as edit_command
from decomp.editor.document import Document
from decomp.editor.server import Editor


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


def post(address, **request):
    version = json.loads(ask(address, "/status")[1])["version"]
    status, text = ask(address, "/edit", {"version": version} | request)
    return json.loads(text)["editor"] if status == 200 else json.loads(text)


def saved_spikes(folder):
    return len((folder / "spikes.csv").read_text().splitlines()) - 1


def test_a_name_reaches_its_unit_whatever_has_moved(right, serve, tmp_path):
    address = serve(right)
    assert post(address, action="merge", name=2, to_name=1)["focus"] == 1
    assert post(address, action="accept", name=3)["done"].endswith("Unit 3 is accepted.")
    assert "no unit 2" in post(address, action="drop", name=2)["error"]
    assert post(address, action="split", name=1)["focus"] == 4
    result = decomp.load(tmp_path / "run")
    assert [decided.mark for decided in result.unit_decisions()] == ["", "", "accepted", ""]
    np.testing.assert_equal(result.spikes[2], right.spikes[3])


def test_back_to_automatic_is_undone_after_an_edit_and_a_restart(right, tmp_path):
    right.save(tmp_path)

    def session(*requests):
        document = Document(tmp_path)
        for version, request in enumerate(requests):
            document.apply(request | {"version": version})
        document.close()
        return document.result.unit_names()

    drops = [{"action": "drop", "name": name} for name in range(3)]
    assert session(*drops[:2], {"action": "revert"}, {"action": "redo"}) == [1, 2, 3]
    assert session({"action": "undo"}, drops[2]) == [0, 1, 3]
    assert session({"action": "undo"}, {"action": "undo"}) == [2, 3]


def test_a_restart_brings_the_tables_up_to_date_and_says_so(right, tmp_path):
    dataclasses.replace(right, title="biceps <left>").save(tmp_path)
    document = Document(tmp_path)
    document.apply({"action": "drop", "unit": 0, "version": 0})
    document.close()
    (tmp_path / ".partial-0123456789ab").mkdir()
    said = []
    editor = Editor(Document(tmp_path), say=said.append)
    assert saved_spikes(tmp_path) == sum(map(len, right.spikes[1:])) and "were behind" in said[0]
    assert not list(tmp_path.glob(".partial-*"))
    assert "<title>biceps &lt;left&gt;</title>" in (tmp_path / "report.html").read_text("utf-8")
    editor.stop()
    editor.serve()


def test_a_table_that_cannot_be_replaced_is_named_until_it_can(right, serve, tmp_path, monkeypatch):
    address, replace = serve(right), Path.replace

    def locked(source, target):
        if target == tmp_path / "run/units.csv":
            raise PermissionError(errno.EACCES, "Access is denied", str(source))
        return replace(source, target)

    with monkeypatch.context() as patch:
        patch.setattr(Path, "replace", locked)
        post(address, action="drop", name=0)
        while not (status := json.loads(ask(address, "/status")[1]))["notice"]:  # The automatic save fails.
            time.sleep(0.1)
        assert not status["saved"] and re.search(r"run.units\.csv: Access .* Excel", status["notice"])
        assert post(address, action="save")["error"] == status["notice"]
    status = post(address, action="save")
    assert status["saved"] and not status["notice"]
    assert len((tmp_path / "run/units.csv").read_text("utf-8").splitlines()) == 4


def test_saving_over_another_programs_result_is_refused(right, tmp_path):
    right.save(tmp_path / "run")
    editor = Editor(Document(tmp_path / "run"))
    edit.drop(right, 0).save(tmp_path / "run")
    editor.stop()
    with pytest.raises(ValueError, match="replaced the result in run"):
        editor.serve()
    assert saved_spikes(tmp_path / "run") == sum(map(len, right.spikes[1:]))


def test_a_second_interrupt_does_not_claim_that_the_tables_are_saved(right, tmp_path, monkeypatch):
    right.save(tmp_path)

    def interrupt(*_):
        raise KeyboardInterrupt

    documents, made = [], Document.__init__
    monkeypatch.setattr(
        Document, "__init__", lambda self, folder: (made(self, folder), documents.append(self))[0]
    )
    monkeypatch.setattr(
        "uvicorn.Server.run", lambda *_: interrupt(documents[0].apply({"action": "drop", "version": 0}))
    )
    monkeypatch.setattr(Document, "save", interrupt)
    monkeypatch.setattr("signal.signal", lambda *_: None)
    with pytest.raises(ValueError, match="Interrupted before the tables"):
        edit_command.main(tmp_path, browser=False)
    assert len(decomp.load(tmp_path).spikes) == 3


def test_a_large_signal_is_not_mapped_from_the_archive_that_a_save_replaces(right, tmp_path, monkeypatch):
    right.save(tmp_path)
    monkeypatch.setattr("decomp.io.stored.LARGE", 1000)
    signal = decomp.load(tmp_path).signal
    (tmp_path / "result.npz").write_bytes(bytes((tmp_path / "result.npz").stat().st_size))
    assert isinstance(signal, np.memmap) and np.array_equal(signal, right.signal)
