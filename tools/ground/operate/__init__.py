"""The ground station: its shared link, and the commands that an operator gives through it."""
