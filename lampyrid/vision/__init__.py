"""From light to bearings: lenses, blob detection, blink patterns, tracking and identification."""
