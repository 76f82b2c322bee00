# SPDX-License-Identifier: Apache-2.0
"""RTCM 3: the observations, position and ephemerides that a base station sends."""

from lqlc_ros.formats.rtcm.dating import UndatedError
from lqlc_ros.formats.rtcm.reader import read_rtcm, read_rtcm_rover, serves_as_rover, why_no_epochs

__all__ = ['UndatedError', 'read_rtcm', 'read_rtcm_rover', 'serves_as_rover', 'why_no_epochs']
