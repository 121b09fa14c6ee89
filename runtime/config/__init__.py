"""A drone's configuration: `drone` is the whole file, and each other module a table of it."""
