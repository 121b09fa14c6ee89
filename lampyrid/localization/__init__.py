"""Mutual localization from bearings and drifting odometry, with no initial guess."""

from lampyrid.geometry import Pose
from lampyrid.localization.batch import Localization, localize
from lampyrid.localization.calibration import Calibration, Misfit
from lampyrid.localization.estimate import Estimate, Status
from lampyrid.localization.estimator import Estimator
from lampyrid.localization.measurements.recording import Bearings, Rig, Track
from lampyrid.settings.localization import PRESETS, EstimatorSettings, NoiseModel

__all__ = [
    "PRESETS",
    "Bearings",
    "Calibration",
    "Estimate",
    "Estimator",
    "EstimatorSettings",
    "Localization",
    "Misfit",
    "NoiseModel",
    "Pose",
    "Rig",
    "Status",
    "Track",
    "localize",
]
