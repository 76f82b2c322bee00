# SPDX-License-Identifier: Apache-2.0
"""Scoring against truth, distribution fitting, the paper's studies, and the report."""
