from dataclasses import replace

import msgspec
import numpy as np
import pytest

from lampyrid.formats.recordings import read_recording, read_truth
from lampyrid.localization import PRESETS, EstimatorSettings, NoiseModel, Status, Track, localize
from lampyrid.tools.bench.localization import ELLIPSOID_99
from lampyrid.tools.bench.rigs.localization_swarm import (
    Conditions,
    errors,
    formation,
    misses,
    record,
    weave,
)
from lampyrid.tools.bench.rigs.localization_trials import (
    AS_MODELLED,
    DEGENERATE,
    PAPERS_DRIFT,
    WEAVES,
    Trial,
    Weave,
    degenerate,
)
from tests.localization.swarms import estimates_of, only_between, weaving, worst_error

FULL, PAPER = EstimatorSettings(frames="full"), EstimatorSettings(frames="full", method="paper")


def score(trial):
    return errors(trial.truth, localize(*trial.recording, trial.settings).tracks)


@pytest.mark.parametrize("name", WEAVES)
def test_a_weave_is_localized_to_six_centimetres(name):
    found = score(WEAVES[name].trial(0))
    assert found.metres.mean() <= 0.06
    assert found.coverage >= 0.7


@pytest.mark.parametrize("settings", [EstimatorSettings(), FULL])
def test_one_way_bearings_are_usable_but_never_certified(settings):
    trial = replace(weaving(sight="one-way", tilted=settings is FULL), settings=settings)
    estimates = estimates_of(trial)
    assert {estimate.status for estimate in estimates} == {Status.REFUSED, Status.UNCERTIFIED}
    assert "both directions" in estimates[-1].reason
    assert worst_error(trial, estimates) < 0.35


@pytest.mark.parametrize("kind", DEGENERATE)
def test_poor_motion_is_refused_or_right(kind):
    for seed in range(2):
        trial = degenerate(kind, seed)
        metres, _ = misses(estimates_of(trial), trial.recording.odometry, trial.truth)
        assert metres.max(initial=0) <= (0.5 if kind == "nearly rigid" else 0)


def test_a_sweep_just_past_weak_does_not_admit_a_loose_robot():
    # Noise makes this pair look nearer than it is, and so better known.
    trial = degenerate("nearly rigid", 1103)
    metres, _ = misses(estimates_of(trial), trial.recording.odometry, trial.truth)
    assert metres.max(initial=0) <= 0.4


def test_a_rigid_formation_is_told_to_move_across_its_line_of_sight():
    last = estimates_of(Weave(amplitude_m=0.0, robots=2).lasting(6).trial(0))[-1]
    assert (last.status, last.unplaced, last.frames) == (Status.REFUSED, (1, 2), {})
    assert last.reason.startswith("Robots 1, 2: the bearings do not sweep")
    assert "Add motion across (" in last.reason


def test_random_bearings_and_wrongly_level_frames_are_refused():
    for trial in (weaving(seconds=5, random_share=1), weaving(seconds=5, tilted=True)):
        assert not any(estimate.usable for estimate in estimates_of(trial))


@pytest.mark.parametrize("kind", [AS_MODELLED, PAPERS_DRIFT])
def test_the_covariance_is_neither_too_small_nor_idle(kind):
    trials = [kind.lasting(30).trial(seed) for seed in range(3)]
    squared = np.concatenate(
        [misses(estimates_of(t), t.recording.odometry, t.truth)[1] for t in trials]
    )
    assert np.mean(squared <= ELLIPSOID_99) >= 0.95
    assert squared.mean() > 1


def test_drift_beyond_the_noise_model_widens_the_covariance():
    calm, rough = (weaving(seconds=20, position_drift=drift) for drift in (0.0, 0.12))
    settings = EstimatorSettings(max_sigma_m=2)
    sigmas = [
        estimates_of(replace(t, settings=settings))[-1].position_sigma_m for t in (calm, rough)
    ]
    assert sigmas[1][2] > 2 * sigmas[0][2]


def test_noise_beyond_the_noise_model_is_measured_and_not_rejected():
    found = score(weaving(noise=0.2))
    assert found.metres.mean() < 0.15
    assert found.coverage > 0.5


def test_a_swarm_that_stops_weaving_keeps_its_size_while_its_sigma_grows_to_a_refusal():
    generator = np.random.default_rng(0)
    paths = weave(generator, np.array([[0.0, 0, 0], [0, 3, 0]]), speed=0)

    def straight_on(times):
        return paths(np.minimum(times, 10)) + times[:, None, None] * [2, 0, 0]

    conditions = Conditions(seconds=40, position_drift=0)
    trial = Trial(*record(generator, straight_on, conditions), EstimatorSettings())
    estimates = estimates_of(trial)
    metres, squared = misses(estimates, trial.recording.odometry, trial.truth)
    assert metres.max() < 0.5
    assert squared.max() < ELLIPSOID_99
    assert estimates[36].position_sigma_m[2] > 1.5 * estimates[20].position_sigma_m[2]
    assert not estimates[-1].usable
    assert "too uncertain" in estimates[-1].reason


def test_under_the_papers_drift_the_default_beats_the_papers_method():
    trial = PAPERS_DRIFT.lasting(30).trial(0)
    paper = replace(trial, settings=msgspec.structs.replace(trial.settings, method="paper"))
    assert score(trial).metres.mean() < min(0.25, 0.7 * score(paper).metres.mean())


@pytest.mark.parametrize("amplitude_m", [0.0, 0.03])
def test_the_papers_method_refuses_a_rigid_formation_too(amplitude_m):
    trial = Weave(settings=PAPER, amplitude_m=amplitude_m).lasting(5).trial(0)
    assert not any(estimate.usable for estimate in estimates_of(trial))


def real(real_data, name, settings, span_s=(0, np.inf)):
    folder = real_data / "recordings" / name
    trial = Trial(read_recording(folder), read_truth(folder), settings)
    for robot, track in trial.truth.items():
        trial = only_between(trial, robot, *span_s)
        rows = (track.times >= span_s[0]) & (track.times <= span_s[1])
        trial.truth[robot] = Track(*(column[rows] for column in track))
    return score(trial)


def test_real_flights(real_data):
    found = real(real_data, "euroc-3", PRESETS["drone"])
    assert found.metres.mean() <= 0.055
    assert found.degrees.mean() <= 0.8
    assert found.metres.max() <= 0.4
    assert found.coverage >= 0.9


def test_real_flights_by_the_papers_method(real_data):
    found = real(real_data, "euroc-3", PAPER)
    assert found.metres.mean() <= 0.2
    assert found.coverage >= 0.9


@pytest.mark.parametrize(
    ("name", "preset", "span_s", "median_m", "coverage"),
    [
        ("crazyflie-flow-3", "flow", (0, 60), 0.1, 0.85),
        ("eth-drone-2", "drone", (40, 100), 0.25, 0.6),
        ("mrclam-6", "wheels", (400, 500), 0.4, 0.5),
    ],
)
def test_other_real_robots(real_data, name, preset, span_s, median_m, coverage):
    found = real(real_data, name, PRESETS[preset], span_s)
    assert np.median(found.metres) <= median_m
    assert np.percentile(found.metres, 95) <= 3 * median_m
    assert found.coverage >= coverage


def test_real_wheels_that_overstate_their_turns(real_data):
    odometry, bearings = read_recording(real_data / "recordings/mrclam-9")
    start = {robot: [column[:1200] for column in track] for robot, track in odometry.items()}
    found = localize(start, bearings, PRESETS["wheels"]).estimates[-1].calibration
    # It is 1.6, and these first two minutes hold few turns with a robot in sight.
    assert 1.25 < np.median([it.turn_scale for it in found.values()]) < 1.8


def sliding_with_strays(seed, sliders):
    """The `sliders` move only along their lines to robot 1, which stands still."""
    generator = np.random.default_rng(seed)
    places = 2 * formation(generator, 4)
    swinging = weave(generator, places, speed=0)

    def paths(times):
        positions = swinging(times)
        positions[:, sliders] = (1 + 0.35 * np.sin(times))[:, None, None] * places[sliders]
        return positions

    conditions = Conditions(10, sight="star", random_share=0.3, rate_hz=10, synchronised=True)
    return Trial(*record(generator, paths, conditions), EstimatorSettings())


def test_strays_do_not_pass_for_sweep_where_the_robots_would_meet():
    assert not any(it.usable for it in estimates_of(sliding_with_strays(4, [0, 1, 2, 3])))


def test_a_robot_that_only_slides_is_left_out_and_blocks_nobody():
    # About a centre that stands still, nothing compares one robot's scale with another's.
    settings = EstimatorSettings(noise=NoiseModel(scale=0.01))
    estimates = estimates_of(replace(sliding_with_strays(4, [0, 3]), settings=settings))
    assert estimates[-1].usable
    assert not any(4 in it.frames for it in estimates)
