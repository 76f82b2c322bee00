# SPDX-License-Identifier: Apache-2.0
"""u-blox's binary protocol."""
