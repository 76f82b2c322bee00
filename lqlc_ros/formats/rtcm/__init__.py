# SPDX-License-Identifier: Apache-2.0
"""RTCM 3: the observations, position and ephemerides that a base station sends."""
