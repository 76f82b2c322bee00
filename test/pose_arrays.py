# SPDX-License-Identifier: Apache-2.0
"""Poses and transforms in SciPy's terms, as a reference that shares no code with ours."""

import numpy as np
from node_rig import stamp_ns
from scipy.spatial.transform import Rotation, Slerp


def parts(message):
    """Give the place and the rotation of a Pose or a Transform."""
    point = getattr(message, 'position', None) or message.translation
    turn = getattr(message, 'orientation', None) or message.rotation
    return (point.x, point.y, point.z), (turn.x, turn.y, turn.z, turn.w)


def stamps_of(messages):
    return np.array([stamp_ns(x.header.stamp) for x in messages])


def places_of(messages):
    places_m, rotations = zip(*map(parts, messages), strict=True)
    return np.array(places_m), Rotation.from_quat(rotations)


def look_up(transforms, stamps_ns):
    """Interpolate as tf2 does."""
    times_s, wanted_s = ((x - stamps_ns[0]) / 1e9 for x in (stamps_of(transforms), stamps_ns))
    places_m, rotations = places_of(x.transform for x in transforms)
    places_m = np.column_stack([np.interp(wanted_s, times_s, x) for x in places_m.T])
    return places_m, Slerp(times_s, rotations)(wanted_s)


def yaw_errors_rad(rotations, yaws_rad):
    return np.abs(np.angle(np.exp(1j * (rotations.as_euler('ZYX')[:, 0] - yaws_rad))))
