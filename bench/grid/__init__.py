"""Runs and sweeps of them: config, launch, one run, summary, provenance."""
