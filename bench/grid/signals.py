"""The signal of a run."""

import simemg
from bench.grid.settings import Settings
from simemg import muscle


def simulate(settings: Settings) -> simemg.Simulation:
    """Return the run's signal, which depends on no setting of the decomposition."""
    if settings.signal == "muscle":
        return muscle.simulate(
            duration_s=settings.duration_s, fs=settings.fs, seed=settings.seed, **settings.signal_options
        )
    options = {**(simemg.REALISTIC if settings.signal == "realistic" else {}), **settings.signal_options}
    return simemg.simulate(
        n_units=settings.mus,
        duration_s=settings.duration_s,
        fs=settings.fs,
        snr_db=settings.snr_db,
        seed=settings.seed,
        **options,
    )
