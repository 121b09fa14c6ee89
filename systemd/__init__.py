"""The systemd units and their companions, as `lampyrid install` copies them."""
