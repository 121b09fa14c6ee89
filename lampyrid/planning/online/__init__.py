"""Replanning in flight: from a request to a checked plan, or to a way of stopping."""
