"""The whole swarm in one process, in virtual time. The same seed gives the same flight."""
