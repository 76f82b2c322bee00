# SPDX-License-Identifier: Apache-2.0
"""A six-axis IMU."""
