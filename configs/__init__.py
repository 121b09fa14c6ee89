"""The configuration and scenario files that ship with Lampyrid."""
