# SPDX-License-Identifier: Apache-2.0
"""ROS messages from solutions, without rclpy."""
