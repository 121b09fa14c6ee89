"""From an empty folder to configured drones: what `lampyrid init` and `install` do."""
