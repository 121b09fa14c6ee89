"""Everything that services say to each other. `runtime.topics` gives each message its topic."""
