# SPDX-License-Identifier: Apache-2.0
"""Talking to a receiver: ports, configuration and reconnection. Needs no ROS."""
