"""Mutual localization from bearings and drifting odometry, with no initial guess."""

from lampyrid.geometry import Pose
from lampyrid.localization.batch import Localization, localize
from lampyrid.localization.estimate import Estimate, Status
from lampyrid.localization.estimator import Estimator
from lampyrid.localization.measurements.recording import Bearings, Track
from lampyrid.settings.localization import PRESETS, EstimatorSettings, NoiseModel

__all__ = [
    "PRESETS",
    "Bearings",
    "Estimate",
    "Estimator",
    "EstimatorSettings",
    "Localization",
    "NoiseModel",
    "Pose",
    "Status",
    "Track",
    "localize",
]
