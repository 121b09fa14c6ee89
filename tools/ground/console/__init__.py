"""The live web page: what it is shown, and the server that shows it."""
