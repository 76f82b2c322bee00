# SPDX-License-Identifier: Apache-2.0
"""RINEX 2, 3 and 4 observation and navigation files."""

from lqlc_ros.formats.rinex.reader import read_rinex, rinex_kind

__all__ = ['read_rinex', 'rinex_kind']
