# SPDX-License-Identifier: Apache-2.0
"""The demo and test commands, and what they need."""
