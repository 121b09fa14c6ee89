"""The optimiser and its cost terms. A new cost term goes here."""
