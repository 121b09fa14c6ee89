import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

from lampyrid.geometry import Pose, quaternion_from_rotation, rotation_from_quaternion

vectors = st.tuples(*[st.floats(-100, 100)] * 3)
quaternions = st.tuples(*[st.floats(-2, 2)] * 4).filter(lambda q: np.linalg.norm(q) > 0.01)
poses = st.builds(Pose.from_quaternion, vectors, quaternions)


@given(st.lists(quaternions, min_size=1, max_size=3))
def test_rotations_agree_with_scipy_singly_and_in_stacks(stack):
    expected = Rotation.from_quat(stack).as_matrix()
    np.testing.assert_allclose(rotation_from_quaternion(stack), expected, atol=1e-12)
    np.testing.assert_allclose(rotation_from_quaternion(stack[0]), expected[0], atol=1e-12)


@given(quaternions)
def test_a_rotation_gives_back_its_unit_quaternion(quaternion):
    found = quaternion_from_rotation(rotation_from_quaternion(quaternion))
    assert found[3] >= 0
    assert abs(np.dot(found, quaternion)) > np.linalg.norm(quaternion) * (1 - 1e-12)


@given(poses, poses, vectors)
def test_poses_compose_and_invert_as_they_act(outer, inner, point):
    moved = (outer @ inner).apply(point)
    np.testing.assert_allclose(moved, outer.apply(inner.apply(point)), atol=1e-9)
    np.testing.assert_allclose((outer @ inner).inverse().apply(moved), point, atol=1e-9)


@given(st.floats(-3.14, 3.14))
def test_yaw_is_anticlockwise_from_above(yaw):
    pose = Pose.from_yaw((0, 0, 0), yaw)
    np.testing.assert_allclose(pose.apply((1, 0, 0)), (np.cos(yaw), np.sin(yaw), 0), atol=1e-12)
    assert abs(pose.yaw_rad - yaw) < 1e-12
