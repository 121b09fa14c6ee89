"""What runs on a laptop: the command, the simulator, reports and benchmarks."""
