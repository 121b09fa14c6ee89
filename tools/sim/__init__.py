"""The simulator, which stands in for the world and the devices."""
