"""The ground station: the commands that operate a swarm, and the console."""
