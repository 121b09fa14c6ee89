"""One module or package for each onboard process."""
