"""Made-up swarms, worlds and faults, which the benchmarks and the tests share."""
