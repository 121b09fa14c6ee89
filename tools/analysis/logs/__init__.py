"""After a flight: what is done with the drones' logs."""
