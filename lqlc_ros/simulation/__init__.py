# SPDX-License-Identifier: Apache-2.0
"""A simulated car, robot, mower or drone: true UBX bytes, a base station, wheels and an IMU."""
