# SPDX-License-Identifier: Apache-2.0
"""Tracks in (CSV, NMEA, UrbanNav text, `.pos`, a NavSatFix topic, a point) and tracks out."""

from lqlc_ros.formats.tracks.reader import read_truth
from lqlc_ros.formats.tracks.samples import Truth, TruthOptions

__all__ = ['Truth', 'TruthOptions', 'read_truth']
