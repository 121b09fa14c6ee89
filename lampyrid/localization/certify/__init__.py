"""The certified solve: rotations, then translations, from mutual bearings."""
