# SPDX-License-Identifier: Apache-2.0
"""Files and messages, in and out."""
