# SPDX-License-Identifier: Apache-2.0
"""The nodes. This is the only package that imports rclpy."""
