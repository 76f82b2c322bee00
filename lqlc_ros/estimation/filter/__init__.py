# SPDX-License-Identifier: Apache-2.0
"""The causal filter and the smoother."""
