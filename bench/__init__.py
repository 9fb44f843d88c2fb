"""Run decomposition methods on signals with known truth, score them and draw the results.

- `bench.scoring`: the indices, for any two sets of spike trains.
- `bench.runs`: simulate, decompose and score one signal.
- `bench.experiments`: the figures and tables of ``simemg bench figures``, and how to add one.

``docs/benchmark.md`` describes the commands.
"""
