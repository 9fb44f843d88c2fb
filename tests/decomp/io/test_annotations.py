import numpy as np
import pytest

import simemg
from decomp.io import Recording, read_annotation, read_templates

SPIKES = [(0.025, 2), (0.1, 10), (0.132, 2), (0.25, 10), (0.251, 2)]
TRAINS = [[0.025, 0.132, 0.251], [0.1, 0.25]]


def rows(form):
    return "".join(form.format(t=t, ms=1000 * t, n=round(5000 * t), u=u) + "\n" for t, u in SPIKES)


def eaf(events=None, columns="<time></time><unit></unit><chan></chan>", rest=""):
    return (
        '<?xml version="1.0" encoding="ASCII"?>\n<emglab_annotation_file xmlns="http://ece.wpi.edu/~ted">'
        f"<emglab_version>0.01</emglab_version><emglab_spike_header>{columns}</emglab_spike_header>"
        f"<emglab_spike_events>\n{events or rows('{t} {u} 1')}</emglab_spike_events>{rest}"
        "</emglab_annotation_file>"
    )


FORMS = {
    "ours.csv": "unit,time_s,sample\n" + rows("{u},{t},{n}"),
    "german.csv": "Spikes;;\nunit;time_s;sample\n" + rows("{u};{t};{n}").replace(".", ","),
    "units row.csv": "unit,time,sample\n-,ms,-\n" + rows("{u},{ms},{n}"),
    "ms.tsv": "Firing time (ms)\tMU\n" + rows("{ms}\t{u}"),
    "names.csv": "Motor unit,Time\n" + rows("MU{u},{t}"),
    "pandas.csv": ",spike_time,cluster_id,amplitude\n" + rows("{n},{t},{u}.0,0.5"),
    "bare.csv": rows("{u},{t}"),
    "unsorted.csv": "unit,time\n" + "".join(rows("{u},{t}").splitlines(keepends=True)[::-1]),
    "wide.csv": "MU2,MU10\n0.025,0.1\n0.132,0.25\n0.251,\n",
    "stated rate.csv": "# fs = 5000\nunit,sample\n" + rows("{u},{n}"),
    "spaced names.csv": "# fs = 5000\nunit,sample\n" + rows("MU {u},{n}"),
    "old.ann": rows("{t:.5f} {u}\r"),
    "plain.eaf": eaf(),
    "cr.eaf": eaf().replace("\n", "\r"),
    "utf16.eaf": eaf().encode("utf-16"),
    "accent.eaf": eaf(rest="<!-- Müller -->").encode("cp1252"),
    "renamed.xml": eaf(rows("{u} {t}") + "0 0.3\n", "<unit></unit><time></time>"),
}


@pytest.mark.parametrize("name", FORMS)
def test_each_form_gives_the_same_trains(tmp_path, name):
    (tmp_path / name).write_bytes(FORMS[name] if isinstance(FORMS[name], bytes) else FORMS[name].encode())
    annotation = read_annotation(tmp_path / name)
    assert [label.removeprefix("MU").strip() for label in annotation.labels] == ["2", "10"]
    for found, expected in zip(annotation.times_s, TRAINS, strict=True):
        np.testing.assert_allclose(found, expected)


def test_samples_need_a_rate(tmp_path):
    for header in ("unit,sample\n", "unit,time\n", ""):
        (tmp_path / "a.csv").write_text(header + rows("{u},{n}"))
        with pytest.raises(ValueError, match="no sampling rate"):
            read_annotation(tmp_path / "a.csv")
        np.testing.assert_allclose(read_annotation(tmp_path / "a.csv", 5000).times_s[1], TRAINS[1])


def test_milliseconds_do_not_pass_for_seconds(tmp_path):
    (tmp_path / "a.csv").write_text("unit,time\n" + "".join(f"1,{80.5 * k}\n" for k in range(30)))
    with pytest.raises(ValueError, match="Name the column time_ms or time_s"):
        read_annotation(tmp_path / "a.csv")


def test_a_simulations_truth(tmp_path, sim):
    simemg.save(sim, tmp_path)
    for found, expected in zip(read_annotation(tmp_path).times_s, sim.spike_times_s, strict=True):
        np.testing.assert_allclose(found, expected)
    with pytest.raises(ValueError, match=r"signal\.csv: it is not a list of spikes"):
        read_annotation(tmp_path / "signal.csv")


def test_an_eaf_of_two_channels_with_unnamed_templates(tmp_path):
    item = (
        "<I{0}><chan>{0}</chan><unit>1</unit><data>0 -60 {1} -90 -0</data><index>1</index><rate>5000</rate>"
    )
    item += "<gain>1000</gain><units>mV</units></I{0}>"
    items = item.format(1, 250) + item.format(2, 500)
    rest = f'<emglab_freeform><var1 class="struct">{items}</var1></emglab_freeform>'
    (tmp_path / "a.eaf").write_text(eaf("0.1 1 1\n0.2 1 2\n", rest=rest))
    assert read_annotation(tmp_path / "a.eaf").labels == ["1:1", "2:1"]
    templates = read_templates(tmp_path / "a.eaf", Recording(np.zeros(1), 5000.0, "µV", index=1))
    np.testing.assert_allclose(templates.waveforms, [[0, -60, 500, -90, 0]])
    assert templates.anchors.tolist() == [1]


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("a.eaf", eaf()[:-40], "truncated or damaged"),
        ("a.eaf", eaf("0.1 1 1\n0.2 1\n"), "do not all have 3 columns"),
        ("a.eaf", "<html></html>", "not an EMGLAB annotation"),
        ("a.eaf", '<!DOCTYPE a [<!ENTITY b "c"><!ENTITY d "&b;&b;">]><a>&d;</a>', "entities, and the limit"),
        ("a.csv", "unit,time_s\n1,0.1\n2,\n1,0.3\n", "row 2 lacks its time"),
        ("a.csv", "unit,time_s\n1.5,0.1\n", "whole numbers"),
        ("a.csv", "unit,time_s\n" + "".join(f"{k},0.5\n" for k in range(1001)), "limit is 1000"),
        ("a.wav", "RIFF", "not an annotation"),
    ],
    ids=range(8),
)
def test_a_bad_annotation_is_named_with_the_cause(tmp_path, name, text, message):
    (tmp_path / name).write_text(text)
    with pytest.raises(ValueError, match=f"{name}.*{message}"):
        read_annotation(tmp_path / name)
