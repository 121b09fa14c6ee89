"""Mutual localization from bearings and odometry."""
