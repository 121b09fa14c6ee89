"""Simulated light: LEDs and nuisances, the fisheye cameras that see them, and their devices."""
