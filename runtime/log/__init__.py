"""The flight log: its format, and how it is written and read."""
