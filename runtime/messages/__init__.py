"""Everything that services say to each other. `runtime.topics` gives each message its topic.

Every process loads them all, so a method that needs NumPy imports it when it is called.
"""
