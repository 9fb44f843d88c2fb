"""The signal of a run."""

import simemg
from bench.grid.settings import Settings


def simulate(settings: Settings) -> simemg.Simulation:
    """Return the run's signal, which depends on no setting of the decomposition."""
    options = {**(simemg.REALISTIC if settings.signal == "realistic" else {}), **settings.signal_options}
    return simemg.simulate(
        n_units=settings.mus,
        duration_s=settings.duration_s,
        fs=settings.fs,
        snr_db=settings.snr_db,
        seed=settings.seed,
        **options,
    )
