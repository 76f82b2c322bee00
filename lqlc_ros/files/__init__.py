# SPDX-License-Identifier: Apache-2.0
"""Files of our own and file plumbing: atomic writes, archives, the cache, parameter files."""
