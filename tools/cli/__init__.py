"""The `lampyrid` command. Each module imports its heavy parts only when its command runs."""
