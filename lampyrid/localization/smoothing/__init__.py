"""The fixed-lag smoother that refines the frames and gives their covariance."""
