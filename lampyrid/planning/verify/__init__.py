"""The hard checks that decide whether a plan may be flown."""
