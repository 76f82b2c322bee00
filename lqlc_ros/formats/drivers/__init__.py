# SPDX-License-Identifier: Apache-2.0
"""The ROS drivers' raw messages."""
