# SPDX-License-Identifier: Apache-2.0
"""The truth arguments of `evaluate` and `fit`."""

from argparse import Namespace

from lqlc_ros.evaluation.matching import Reference
from lqlc_ros.formats.tracks import TruthOptions, read_truth


def load_reference(arguments: Namespace) -> Reference | None:
    """Read the truth, if one was named."""
    if not (source := arguments.truth or arguments.truth_topic):
        return None
    columns = tuple(arguments.truth_columns.split(',')) if arguments.truth_columns else ()
    options = TruthOptions(arguments.truth_time, arguments.truth_topic, columns)
    truth = read_truth(source, options, arguments.inputs)
    return Reference(truth, arguments.tolerance, arguments.lever_arm, arguments.truth_offset)
