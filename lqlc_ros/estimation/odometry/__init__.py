# SPDX-License-Identifier: Apache-2.0
"""Wheel speed and yaw rate: their samples, their integral, and the pose between epochs."""
