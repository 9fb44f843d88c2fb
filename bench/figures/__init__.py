"""The figures and tables, in a folder for each paper. `bench.figures.registry` says how to add one."""
