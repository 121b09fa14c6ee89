"""Devices and their protocols."""
