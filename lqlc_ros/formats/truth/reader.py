# SPDX-License-Identifier: Apache-2.0
"""Recognise the kind of truth and hand it to the right parser."""

import math
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

from lqlc_ros.errors import InputError
from lqlc_ros.files.archives import container
from lqlc_ros.files.streams import read_lines, read_text
from lqlc_ros.formats.inputs import bag_root
from lqlc_ros.formats.recognise import gnss_files, is_bag
from lqlc_ros.formats.tables.rows import head_and_all
from lqlc_ros.formats.tables.times import unix_to_gps_s
from lqlc_ros.formats.truth.columns import Columns
from lqlc_ros.formats.truth.layouts import recognise_table
from lqlc_ros.formats.truth.nmea import holds_nmea, parse_nmea
from lqlc_ros.formats.truth.samples import Sample, Truth, TruthOptions, from_samples, is_near_zero
from lqlc_ros.formats.unused import note_unused, warn_skipped
from lqlc_ros.messages.parts import NAV_SAT_FIX

_NUMBER = r'([-+]?\d+(?:\.\d*)?)'
_POINT = re.compile(r'\s*' + r'[,;\s]+'.join([_NUMBER] * 3) + r'\s*')


def read_truth(source: str, options: TruthOptions, inputs: Sequence[Path] = ()) -> Truth:
    """Read a file, a bag, a topic of the input bags, or `latitude,longitude,height`.

    Raises:
        InputError: It cannot be read, or does not say whether its times are UTC or GPS time.
    """
    path = Path(source)
    if not container(path).exists():
        if point := _point(source):
            return point
        bags = [file for name in inputs for file in gnss_files(name) if is_bag(file)]
        if bags and not path.suffix:
            return _from_bags(bags, options._replace(topic=source))
    if is_bag(path):
        return _from_bags([path], options)
    if holds_nmea(next(read_text(path), '')):
        return parse_nmea(read_text(path), source)
    return parse_truth(read_lines(path), source, options)


def parse_truth(lines: Iterable[str], name: str, options: TruthOptions) -> Truth:
    """Read a table, or a point."""
    head, numbered = head_and_all(lines, name)
    if len(head) == 1 and (point := _point(head[0][1])):
        return point
    table = recognise_table(head, name, options)
    columns = Columns(table.names, table.units, name, options)
    rows = [(number, line) for number, line in numbered if number > table.last_heading]
    samples = list(columns.samples(rows, table))
    warn_skipped(name, 'row', columns.skipped)
    note_unused(name, 'columns', dict.fromkeys(columns.unused, len(samples)))
    return from_samples(samples, f'{name}, {columns.reading}', ecef=columns.is_ecef)


def _point(text: str) -> Truth | None:
    if not (match := _POINT.fullmatch(text)):
        return None
    lat_deg, lon_deg, height_m = map(float, match.groups())
    if abs(lat_deg) > 90 or abs(lon_deg) > 360 or abs(height_m) > 1e5:
        raise InputError(f"'{text.strip()}' is not a point. Write latitude,longitude,height.")
    sample = Sample(math.nan, (lat_deg, lon_deg, height_m))
    return from_samples([sample], f'the point {lat_deg}, {lon_deg}, {height_m} m')


def _from_bags(paths: Sequence[Path], options: TruthOptions) -> Truth:
    scale = options.time_scale or 'utc'
    used = set()
    skipped: Counter[str] = Counter()

    def samples() -> Iterator[Sample]:
        from lqlc_ros.formats.bags.storage import Bag  # noqa: PLC0415
        from lqlc_ros.formats.bags.topics import messages  # noqa: PLC0415
        from lqlc_ros.formats.drivers.ublox import header_stamp_ns  # noqa: PLC0415

        for path in paths:
            with Bag(bag_root(path)) as bag:
                found = sorted(topic for topic, kind in bag.topics.items() if kind == NAV_SAT_FIX)
                wanted = (options.topic or '').strip('/')
                chosen = [topic for topic in found if not wanted or topic.strip('/') == wanted]
                if len(chosen) != 1:
                    raise InputError(
                        f'name one NavSatFix topic of {path} with {options.flag}-topic. '
                        f'It has: {", ".join(found) or "none"}.'
                    )
                used.update(chosen)
                for _, recorded_ns, fix in messages(bag, chosen):
                    point = fix.latitude, fix.longitude, fix.altitude
                    if fix.status.status == -1 or not math.isfinite(sum(point)):
                        skipped['with no fix'] += 1
                    else:
                        stamp_s = (header_stamp_ns(fix) or recorded_ns) / 1e9
                        yield Sample(unix_to_gps_s(stamp_s, scale), point)

    collected = list(samples())
    if not any(is_near_zero(*sample.position[:2]) for sample in collected):
        skipped['with zeros for a position'] = sum(not any(x.position[:2]) for x in collected)
        collected = [sample for sample in collected if any(sample.position[:2])]
    warn_skipped(', '.join(sorted(used)), 'message', skipped)
    reading = (
        f'UTC ({options.flag}-time gps if they are GPS time)' if scale == 'utc' else 'GPS time'
    )
    return from_samples(collected, f'{", ".join(sorted(used))}, stamps taken as {reading}')
