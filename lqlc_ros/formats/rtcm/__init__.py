# SPDX-License-Identifier: Apache-2.0
"""RTCM 3: the observations, position and ephemerides that a base station sends."""

from lqlc_ros.errors import InputError


class UndatedError(InputError):
    """An RTCM file does not say which week it is from."""
