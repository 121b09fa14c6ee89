"""Placing robots with no initial guess."""
