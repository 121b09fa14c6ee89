"""Sources of a drone's own motion, and what makes their poses those of the body with z up."""
