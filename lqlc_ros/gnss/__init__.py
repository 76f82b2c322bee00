# SPDX-License-Identifier: Apache-2.0
"""GNSS physics and the plain types that the other layers share."""
