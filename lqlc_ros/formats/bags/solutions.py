# SPDX-License-Identifier: Apache-2.0
"""Solutions to a bag of the node's topics."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from lqlc_ros.estimation.results import Solutions
from lqlc_ros.formats.bags.writer import message_type, open_bag
from lqlc_ros.messages.builder import MessageBuilder, utc_ns
from lqlc_ros.settings import Settings


@contextmanager
def open_solutions_bag(path: Path, settings: Settings) -> Iterator[Callable[[Solutions], None]]:
    """Give a function that takes blocks of solutions."""
    builder = MessageBuilder(message_type, settings)
    datum_written = False

    def write(solutions: Solutions) -> None:
        nonlocal datum_written
        for row, recorded_ns in enumerate(solutions.header['stamp_ns'].tolist()):
            if recorded_ns and settings.stamp_source != 'gnss':
                stamp_ns = recorded_ns - round(settings.stamp_latency_s * 1e9)
            elif not (stamp_ns := utc_ns(solutions, row)):
                continue  # an epoch with no time has no place in a bag
            for topic, message in builder.build(solutions, row, stamp_ns):
                bag.write(f'/lqlc/{topic}', stamp_ns, message)
            if builder.datum.llh and not datum_written:
                bag.write('/lqlc/datum', stamp_ns, builder.datum_message(stamp_ns))
                datum_written = True

    with open_bag(path) as bag:
        yield write
