# SPDX-License-Identifier: Apache-2.0
"""Position, velocity, covariance, integrity and the filter."""
