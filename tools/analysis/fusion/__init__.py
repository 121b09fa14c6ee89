"""Merges the drones' maps, or a user's own clouds, into one cloud in the common frame."""
