"""Benchmarks. Each module has `run(quick)`, which returns a list of `Figure`."""
