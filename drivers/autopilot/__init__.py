"""PX4 and ArduCopter over MAVLink 2.

Only `ports` does I/O. North-east-down and forward-right-down axes never leave this package.
"""
