# SPDX-License-Identifier: Apache-2.0
"""`python -m lqlc_ros` is the `lqlc` command."""

from lqlc_ros.cli.main import program

raise SystemExit(program())
