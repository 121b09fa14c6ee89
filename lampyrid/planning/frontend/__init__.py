"""The search for a route, and the first guess that is laid along it."""
