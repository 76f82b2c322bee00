# SPDX-License-Identifier: Apache-2.0
"""Measurements, run from the project folder as `python -m benchmarks.NAME`."""
