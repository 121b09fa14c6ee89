"""How an autopilot must be set up to fly in a swarm. The parameters are only ever read."""
