# SPDX-License-Identifier: Apache-2.0
"""A simulated drive through a street canyon, as true UBX bytes, and its base station."""
