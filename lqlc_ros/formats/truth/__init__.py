# SPDX-License-Identifier: Apache-2.0
"""Reference tracks in: CSV, NMEA, UrbanNav text, `.pos`, a NavSatFix topic or a point."""

from lqlc_ros.formats.truth.reader import read_truth
from lqlc_ros.formats.truth.samples import Truth, TruthOptions

__all__ = ['Truth', 'TruthOptions', 'read_truth']
