# SPDX-License-Identifier: Apache-2.0
"""The truth and track arguments of `evaluate` and `fit`."""

from argparse import Namespace

from lqlc_ros.evaluation.matching import Reference
from lqlc_ros.formats.truth import Truth, TruthOptions, read_truth


def load_reference(arguments: Namespace) -> Reference | None:
    """Read the truth, if one was named."""
    if not (source := arguments.truth or arguments.truth_topic):
        return None
    options = TruthOptions(
        arguments.truth_time, arguments.truth_topic, _names(arguments.truth_columns)
    )
    truth = read_truth(source, options, arguments.inputs)
    return Reference(
        truth,
        arguments.tolerance,
        arguments.lever_arm,
        arguments.truth_offset,
        arguments.truth_shift,
    )


def load_track(source: str, arguments: Namespace) -> Truth:
    """Read another program's track."""
    columns = _names(arguments.track_columns)
    options = TruthOptions(arguments.track_time, arguments.track_topic, columns, '--track')
    return read_truth(source, options, arguments.inputs)


def _names(text: str) -> tuple[str, ...]:
    return tuple(text.split(',')) if text else ()
