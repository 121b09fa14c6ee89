"""The checks of `lampyrid doctor`. They only read and listen, so they are safe at any time."""
