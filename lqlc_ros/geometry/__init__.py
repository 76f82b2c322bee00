# SPDX-License-Identifier: Apache-2.0
"""Rotations and gravity.

A rotation matrix turns a vector from the vehicle's axes into east, north and up.
"""
