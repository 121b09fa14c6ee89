"""From the spots in all of a drone's cameras to at most one bearing for each team-mate.

Each camera keeps its own tracks, so parallax never looks like motion, and a camera that is blind
or blocked does no harm to the others. A light that enters one camera from another brings its
evidence along. A wrong identity does more damage than a missing one, so a bearing is
withheld whenever its identity is in doubt.
"""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence

import numpy as np

from lampyrid.geometry import Array, Vector
from lampyrid.vision.association import associate
from lampyrid.vision.blink import Pattern
from lampyrid.vision.identity import ACCEPT, Codebook, Expectation
from lampyrid.vision.lens import Camera
from lampyrid.vision.picture import Picture
from lampyrid.vision.track import CONFIRMING_FRAMES, Sighting, Track

MAX_TRACKS = 128
"""For each camera: twice the spots of a frame, since a blinking light is often dark."""

_LEAST_FRAME_SHARE = 0.9  # Of the expected period. Below 1, so that jitter drops no frame.
_SPOT_SIGMA_RAD = 0.003  # The noise of a spot's direction: about half a pixel of a fisheye.
# Odometry and frames are never quite on one clock, which shows as an error while turning.
_TIMING_SIGMA_S = 0.0015
# In rad²/s³. It stands for the drone's own turning while there is no odometry.
_UNKNOWN_TURN_NOISE = 10.0
# The nearest team-mate that is allowed for, which bounds the parallax between cameras.
_NEAREST_M = 0.8
# The LEDs of one board, seen from nearby, are one place.
_SAME_PLACE_RAD = 0.05
_COAST_S = 0.25  # How long a track outlives the longest dark stretch of any pattern.
# Long enough for a lamp that mimics a drone to stay suspect while a tree hides the drone.
_DISPUTE_S = 2.0
# Another camera's track hands over its identity only if it is this precise.
_HANDOVER_SIGMA_RAD = 0.03
_LOST_SIGMA_RAD = 0.06  # A track outside the picture is dropped once it is this uncertain.
# In rad/s: by how much two cameras may disagree on the rate of one light.
_PARALLAX_RATE_SIGMA = 0.1
_WEAK_SCORE = ACCEPT - 7.0  # The best score that a light takes over when its origin is unclear.


class Tracker:
    """`frame_rate_hz` is the one that the patterns are paced for."""

    def __init__(
        self, cameras: Sequence[Camera], patterns: Mapping[int, Pattern], frame_rate_hz: float
    ) -> None:
        self._frame_s = 1 / frame_rate_hz
        self._frames_due = [-math.inf] * len(cameras)
        self._pictures = [Picture(camera) for camera in cameras]
        self._codebook = Codebook(patterns)
        self._tracks: list[list[Track]] = [[] for _ in cameras]
        self._frame_times = [-math.inf] * len(cameras)
        self._reported_at = dict.fromkeys(patterns, -math.inf)
        positions = np.reshape([camera.mounting.translation for camera in cameras], (-1, 3))
        baselines = np.linalg.norm(positions[:, None] - positions, axis=2)
        self._parallax_rad: list[list[float]] = (baselines / _NEAREST_M).tolist()
        self._track_life_s = self._codebook.longest_dark_s + _COAST_S

    def add_frame(
        self,
        camera: int,
        time: float,
        in_body: Sequence[Vector],
        rotation: Array,
        turn_rate: float | None,
    ) -> None:
        """`in_body` is as `Camera.directions` gives it, and the rest as `Attitude.at` does."""
        if time <= self._frame_times[camera] or time < self._frames_due[camera]:
            return
        # A faster camera's extra frames would count each bit again, as if it were new evidence.
        due = max(self._frames_due[camera], time - self._frame_s)
        self._frames_due[camera] = due + _LEAST_FRAME_SHARE * self._frame_s
        self._frame_times[camera] = time
        tracks = [each for each in self._tracks[camera] if time - each.seen_at < self._track_life_s]
        self._tracks[camera] = tracks
        if not tracks and not in_body:
            return
        for track in tracks:
            track.predict(time, _UNKNOWN_TURN_NOISE if turn_rate is None else 0.0)
        (a, b, c), (d, e, f), (g, h, i) = rotation.tolist()
        spots = [
            (a * x + b * y + c * z, d * x + e * y + f * z, g * x + h * y + i * z)
            for x, y, z in in_body
        ]
        variance = _SPOT_SIGMA_RAD**2 + (_TIMING_SIGMA_S * (turn_rate or 0.0)) ** 2
        expected = self._codebook.expect(time)
        result = associate(tracks, [each.chance_lit(expected) for each in tracks], spots, variance)

        unseen = []
        for index, track in enumerate(tracks):
            spot = result.spot_of.get(index)
            if spot is not None:
                track.correct(spots[spot], variance)
            if index in result.contested:
                track.note_contest()
            elif spot is not None:
                track.note_lit(Sighting(time, in_body[spot], camera), expected, self._codebook)
            elif index not in result.masked:
                unseen.append(track)
        self._note_dark(camera, unseen, rotation, expected)
        unclaimed = sorted(set(range(len(spots))) - set(result.spot_of.values()))
        for spot in unclaimed[: MAX_TRACKS - len(tracks)]:
            track = self._start_track(camera, time, spots[spot], variance)
            track.note_lit(Sighting(time, in_body[spot], camera), expected, self._codebook)
            tracks.append(track)

    def take_bearings(self) -> dict[int, Sighting]:
        """A sighting not given before, for each drone that is identified beyond doubt.

        It is the oldest of the recent ones, which keeps some in hand for the LED's dark phases.
        """
        now = max(self._frame_times, default=-math.inf)
        live = [
            (camera, track)
            for camera, tracks in enumerate(self._tracks)
            for track in tracks
            if now - track.seen_at < self._track_life_s
        ]
        self._mark_disputes(live, now)
        oldest = now - self._codebook.longest_dark_s - (CONFIRMING_FRAMES + 3) * self._frame_s
        chosen: dict[int, Sighting] = {}
        for _, track in live:
            track.forget_before(oldest)
            if track.match is None or now - track.disputed_at < _DISPUTE_S:
                continue
            drone = track.match.drone
            # The margin keeps two cameras from reporting one moment twice.
            after = self._reported_at[drone] + self._codebook.bit_s / 10
            fresh = next((each for each in track.confirmed if each.time > after), None)
            if fresh and (drone not in chosen or fresh.time < chosen[drone].time):
                chosen[drone] = fresh
        self._reported_at.update({drone: each.time for drone, each in chosen.items()})
        return chosen

    def _note_dark(
        self, camera: int, tracks: list[Track], rotation: Array, expected: Expectation
    ) -> None:
        """Only for lights inside the picture: of the others this frame says nothing."""
        if not tracks:
            return
        picture = self._pictures[camera]
        inside = picture.holds([track.direction for track in tracks], rotation)
        for track, is_inside in zip(tracks, inside, strict=True):
            if is_inside:
                track.note_dark(expected, self._codebook)
            elif track.variance > _LOST_SIGMA_RAD**2:
                self._tracks[camera].remove(track)

    def _start_track(self, camera: int, time: float, spot: Vector, variance: float) -> Track:
        """A new track, which carries on from another camera's if one lies in the same place.

        If it is not clear from which, it gets a head start on all of them and must prove itself.
        """
        overlapping = [
            track
            for other, tracks in enumerate(self._tracks)
            for track in tracks
            if other != camera
            and time - track.seen_at < self._track_life_s
            and math.dist(track.direction_at(time), spot)
            < self._parallax_rad[camera][other] + 3 * math.sqrt(track.variance + variance)
        ]
        track = Track(time, spot, variance, self._codebook.no_evidence(), seen_at=time)
        if not overlapping:
            return track
        nearest = min(overlapping, key=lambda each: math.dist(each.direction_at(time), spot))
        track.rate = nearest.rate
        track.disputed_at = max(each.disputed_at for each in overlapping)
        if len(overlapping) == 1 and nearest.variance < _HANDOVER_SIGMA_RAD**2:
            track.scores, track.match, track.trust = (
                nearest.scores.copy(),
                nearest.match,
                nearest.trust - 3,
            )
            track.agreed, track.pending = nearest.agreed, nearest.pending.copy()
            track.rate_variance = nearest.rate_variance + _PARALLAX_RATE_SIGMA**2
        else:
            for each in overlapping:
                surplus = max(float(each.scores.max()) - _WEAK_SCORE, 0.0)
                np.maximum(track.scores, each.scores - surplus, out=track.scores)
        return track

    def _mark_disputes(self, live: list[tuple[int, Track]], now: float) -> None:
        """Find identities that show in two places: a reflection, or two drones with one id.

        A rival counts well before it is identified itself, or the first past the threshold would
        be believed for a while.
        """
        rivals: defaultdict[int, list[tuple[int, Track, float]]] = defaultdict(list)
        for other, rival in live:
            row, score = rival.likeliest()
            if score >= ACCEPT / 2:
                rivals[row].append((other, rival, score))
        for camera, track in live:
            if track.match is None:
                continue
            hypothesis = track.match.hypothesis
            for other, rival, score in rivals[hypothesis[0]]:
                if rival is track or (
                    score < ACCEPT * 0.8 and rival.scores[hypothesis] < ACCEPT / 2
                ):
                    continue
                spread = 3 * math.sqrt(track.variance + rival.variance)
                apart = math.dist(track.direction_at(now), rival.direction_at(now))
                if apart > _SAME_PLACE_RAD + self._parallax_rad[camera][other] + spread:
                    track.disputed_at = rival.disputed_at = now
