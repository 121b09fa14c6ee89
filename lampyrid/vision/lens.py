"""Lens models that map pixels to the unit sphere, and so stay right past 90° off the axis.

The optical frame is x right, y down and z forward. Pixels are (column, row), with (0, 0) at the
centre of the first one. Every supported model is a radial profile, a small tangential term and
an affine map, so one class serves them all from a table of the profile.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import islice
from typing import TypeAlias

import numpy as np
from numpy.polynomial.polynomial import polyval
from numpy.typing import ArrayLike

from lampyrid.errors import InputError
from lampyrid.geometry import Array, Pose, Vector

Size: TypeAlias = tuple[int, int]
"""Width and height in pixels."""

# Fine enough that interpolating between entries costs under 0.01 px.
_ANGLES = np.linspace(0.0, math.pi, 16384, endpoint=False)
_TANGENTIAL_ROUNDS = 4  # Of fixed-point iteration. The term is small, so each gains digits.


@dataclass(frozen=True, slots=True, eq=False)
class Lens:
    """A ray `angles[i]` off the axis lands `radii[i]` from the centre, before `matrix` (2×3).

    Brown's `tangential` coefficients act on the undistorted radius, `ideal_radii`.
    """

    size: Size
    matrix: Array
    angles: Array
    radii: Array
    ideal_radii: Array
    tangential: tuple[float, float] = (0.0, 0.0)

    @property
    def max_angle_rad(self) -> float:
        return float(self.angles[-1])

    def narrowed(self, field_of_view_rad: float) -> "Lens":
        """The same lens with a smaller image circle."""
        return self._first(int(np.searchsorted(self.angles, field_of_view_rad / 2)) + 1)

    def project(self, rays: ArrayLike) -> Array:
        """Directions (n, 3) to pixels (n, 2); NaN outside the image circle."""
        x, y, z = np.asarray(rays, dtype=float).reshape(-1, 3).T
        across = x + 1j * y
        angles = np.arctan2(np.abs(across), z)
        azimuths = np.exp(1j * np.angle(across))
        points = azimuths * np.interp(angles, self.angles, self.radii, right=math.nan)
        if any(self.tangential):
            points += self._tangential_shift(angles, azimuths)
        pixels: Array = points.view(float).reshape(-1, 2) @ self.matrix[:, :2].T + self.matrix[:, 2]
        return pixels

    def unproject(self, pixels: ArrayLike) -> Array:
        """Pixels (n, 2) to unit vectors (n, 3); NaN outside the image circle."""
        (a, b, centre_u), (c, d, centre_v) = self.matrix.tolist()
        u, v = (np.asarray(pixels, dtype=float).reshape(-1, 2) - (centre_u, centre_v)).T
        points = distorted = (u * complex(d, -c) + v * complex(-b, a)) / (a * d - b * c)
        for _ in range(_TANGENTIAL_ROUNDS if any(self.tangential) else 0):
            angles = np.interp(np.abs(points), self.radii, self.angles)
            points = distorted - self._tangential_shift(angles, np.exp(1j * np.angle(points)))
        angles = np.interp(np.abs(points), self.radii, self.angles, right=math.nan)
        across = np.sin(angles) * np.exp(1j * np.angle(points))
        return np.array([across.real, across.imag, np.cos(angles)]).T

    def _tangential_shift(self, angles: Array, azimuths: Array) -> Array:
        """Brown's two terms, with points of the image plane written as complex numbers."""
        coefficient = complex(self.tangential[1], self.tangential[0])
        squared: Array = np.interp(angles, self.angles, self.ideal_radii) ** 2
        return squared * (2 * coefficient + coefficient.conjugate() * azimuths**2)

    def _first(self, count: int) -> "Lens":
        return replace(
            self,
            angles=self.angles[:count],
            radii=self.radii[:count],
            ideal_radii=self.ideal_radii[:count],
        )


@dataclass(frozen=True, slots=True, eq=False)
class Camera:
    """A lens on a drone. `mounting` takes the optical frame to the body frame."""

    lens: Lens
    mounting: Pose

    def directions(self, frames: Sequence[Sequence[tuple[float, float]]]) -> list[list[Vector]]:
        """Each frame's spots inside the image circle, in the body frame.

        Many frames cost hardly more than one.
        """
        rays = self.lens.unproject([pixel for frame in frames for pixel in frame])
        in_body = iter((rays @ self.mounting.rotation.T).tolist())
        return [
            [(x, y, z) for x, y, z in islice(in_body, len(frame)) if not math.isnan(x)]
            for frame in frames
        ]


def pinhole_matrix(fx: float, fy: float, cx: float, cy: float, skew: float = 0.0) -> Array:
    if fx <= 0 or fy <= 0:
        raise InputError("the focal lengths must be positive")
    return np.array([[fx, skew, cx], [0.0, fy, cy]])


def equidistant(size: Size, matrix: Array, coefficients: Sequence[float]) -> Lens:
    """Kannala and Brandt's model, which OpenCV calls fisheye and Basalt kb4."""
    radii = _ANGLES * polyval(_ANGLES**2, [1.0, *coefficients])
    return _valid_part(Lens(size, matrix, _ANGLES, radii, radii))


def unified(size: Size, matrix: Array, xi: float, coefficients: Sequence[float] = ()) -> Lens:
    """Mei's model, Kalibr's omni; with `xi` = 0, a pinhole.

    `coefficients` are OpenCV's k1, k2, p1, p2, k3, k4, k5, k6, or the first few of them.
    """
    k1, k2, p1, p2, k3, k4, k5, k6 = [*coefficients, *[0.0] * (8 - len(coefficients))]
    with np.errstate(all="ignore"):
        ideal = np.sin(_ANGLES) / (np.cos(_ANGLES) + xi)
        radii = ideal * polyval(ideal**2, [1, k1, k2, k3]) / polyval(ideal**2, [1, k4, k5, k6])
    return _valid_part(Lens(size, matrix, _ANGLES, radii, ideal, (p1, p2)))


def double_sphere(size: Size, matrix: Array, xi: float, alpha: float, beta: float = 1.0) -> Lens:
    """Usenko, Demmel and Cremers' model; with `xi` = 0 and a `beta`, the extended unified one."""
    across, along = np.sin(_ANGLES), np.cos(_ANGLES) + xi
    with np.errstate(all="ignore"):
        radii = across / (alpha * np.sqrt(beta * across**2 + along**2) + (1 - alpha) * along)
    return _valid_part(Lens(size, matrix, _ANGLES, radii, radii))


def polynomial(size: Size, matrix: Array, coefficients: Sequence[float]) -> Lens:
    """Scaramuzza's model: the ray at radius r points along (r, −polynomial(r))."""
    radii = np.linspace(0.0, math.hypot(*size), len(_ANGLES))
    angles = np.arctan2(radii, -polyval(radii, coefficients))
    return _valid_part(Lens(size, matrix, angles, radii, radii))


def _valid_part(lens: Lens) -> Lens:
    """Cut the profile where it folds back or leaves the sensor: a fit means nothing out there."""
    if abs(np.linalg.det(lens.matrix[:, :2])) < 1e-9:
        raise InputError("the camera matrix is singular")
    width, height = lens.size
    corners = np.array([[-1, width, -1, width], [-1, -1, height, height]]) - lens.matrix[:, 2:]
    reach = 1.02 * np.hypot(*np.linalg.solve(lens.matrix[:, :2], corners)).max()
    with np.errstate(invalid="ignore"):
        rising = np.diff([lens.angles, lens.radii, lens.ideal_radii]) > 0
    usable = rising.all(axis=0) & (lens.radii[:-1] < reach) & np.isfinite(lens.radii[1:])
    valid = lens._first(int(np.argmin(np.append(usable, False))) + 1)
    if not valid.angles[0] == 0 < valid.max_angle_rad - math.radians(1):
        raise InputError("the lens parameters describe no usable field of view")
    return valid
