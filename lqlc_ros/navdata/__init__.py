# SPDX-License-Identifier: Apache-2.0
"""Broadcast subframes to ephemerides."""

from lqlc_ros.navdata.decoder import SubframeDecoder
from lqlc_ros.navdata.message import Subframe

__all__ = ['Subframe', 'SubframeDecoder']
