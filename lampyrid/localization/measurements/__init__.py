"""Odometry and bearings, checked, paired and grouped into keyframes."""
