# SPDX-License-Identifier: Apache-2.0
"""Reference trajectories: CSV, UrbanNav text, RTKLIB `.pos`, a NavSatFix topic or a point."""

from lqlc_ros.formats.tracks.reader import read_truth
from lqlc_ros.formats.tracks.samples import Truth, TruthOptions

__all__ = ['Truth', 'TruthOptions', 'read_truth']
