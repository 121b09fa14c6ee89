"""The swarm in real time, with every service a process of its own."""
