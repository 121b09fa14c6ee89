"""Onboard plumbing: messages, bus, service runner, swarm link, election, clock, configuration."""
