"""The archive of this release keeps opening."""

from pathlib import Path

import decomp
from decomp import edit


def test_version_3_opens():
    """Never write this file again. It has names, markers, a maximum, an unresolved stretch and a move."""
    old = decomp.load(Path(__file__).with_name("result_v3.npz"))
    assert (old.title, old.unit, old.start_s, old.unit_names()) == ("Version 3", "µV", 2, [0, 2])
    assert (old.mvc, old.rest, old.unresolved.tolist(), old.moves) == (310, 2, [[1500, 1700]], [1800])
    assert [decided.on_muap for decided in old.decisions] == [(-2.5, 4, False), (None, None, True)]
    assert (edit.revert(old).unit_names(), edit.revert(old).decisions) == ([0, 1, 2], [])
