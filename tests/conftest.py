import os
from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")

# Commands under test read this too, from other working directories.
if os.environ.get("SIMEMG_DATA"):
    os.environ["SIMEMG_DATA"] = str(Path(os.environ["SIMEMG_DATA"]).resolve())


@pytest.fixture(scope="session")
def data_dir():
    """The folder of real recordings, which the repository does not hold."""
    folder = os.environ.get("SIMEMG_DATA")
    if not folder:
        pytest.skip("SIMEMG_DATA is not set: it names the folder of real recordings")
    return Path(folder)


@pytest.fixture(scope="session")
def accuracy():
    """Gives sensitivity and predictivity in percent, at 1 ms; with `pair`, of units in any order."""
    from bench.scoring import score

    def measure(found, reference, fs, pair=False):
        overall = score(found, reference, fs, pair=pair).overall
        return overall["sensitivity"], overall["predictivity"]

    return measure
