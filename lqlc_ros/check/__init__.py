# SPDX-License-Identifier: Apache-2.0
"""Examine a recording, and name what is wrong with the set-up that made it."""
