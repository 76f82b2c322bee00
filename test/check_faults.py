# SPDX-License-Identifier: Apache-2.0
"""Short stretches of real recordings as calls of `lqlc check`, with room for a fault in each."""

import gzip
import re
import struct
from functools import cache

import numpy as np
from pyubx2 import GET, UBXMessage, UBXReader
from robot_messages import imu, static_tf, write_robot_bag

from benchmarks.data_sets import DATA, SETS
from benchmarks.pairs import PAIRS
from lqlc_ros.formats.bags.writer import message_type
from lqlc_ros.formats.ubx.frames import RAWX, frame
from lqlc_ros.gnss.time import WEEK_S, unix_ns

F9P = DATA / 'ubx-hk-f9p-2025' / 'walk_20251027_0222.ubx'
WALK = DATA / 'ubx-walk-4hz-rtk'
STROMLO = DATA / 'rtcm3-stromlo-pair'
RIVERSIDE = DATA / 'riverside-2014-drive'
GALWAY_BASE_M = [3774696.5547, -596647.9083, 5089485.6511]
UPRIGHT = 0.0, 0.0, 0.0, 1.0


@cache
def messages_of(path, most_bytes=None):
    """Split a log into its messages, with pyubx2."""
    with path.open('rb') as file:
        reader = UBXReader(file, parsing=False, quitonerror=0)
        messages = []
        for raw, _ in reader:
            messages.append(raw)
            if most_bytes and file.tell() > most_bytes:
                break
    return messages


def written(path, messages):
    path.write_bytes(b''.join(messages))
    return path


def f9p(folder, change=lambda messages: messages):
    return [written(folder / 'rover.ubx', change(messages_of(F9P)))]


def is_rawx(message):
    return message[2:4] == RAWX


def without(kind):
    return lambda messages: [x for x in messages if x[2:4] != kind]


def each_epoch(change):
    """`change` gets an epoch's number and its RAWX, and gives what takes its place."""

    def changed(messages):
        numbers = iter(range(len(messages)))
        return [change(next(numbers), x) if is_rawx(x) else x for x in messages]

    return changed


def each_signal(offset, layout, change):
    """Change one field of every signal in RAWX."""

    def changed(_, message):
        payload = bytearray(message[6:-2])
        for at in range(16 + offset, len(payload), 32):
            struct.pack_into(layout, payload, at, change(*struct.unpack_from(layout, payload, at)))
        return frame(RAWX, bytes(payload))

    return each_epoch(changed)


def reporting(name, **values):
    """Replace the receiver's own reports of a kind by one that pyubx2 builds."""
    report = UBXMessage(name.partition('-')[0], name, GET, **values).serialize()
    return lambda messages: [report if x[2:4] == report[2:4] else x for x in messages]


def rtcm_number(message):
    return message[3] << 4 | message[4] >> 4


def stromlo(folder, change=lambda messages: messages, seconds=100):
    rover = messages_of(STROMLO / 'week-rollover-STR17.rtcm3', 2080 * seconds)
    base = messages_of(STROMLO / 'week-rollover-STR24.rtcm3', 1300 * seconds)
    base_file = written(folder / 'base.rtcm3', change(base))
    return [written(folder / 'rover.rtcm3', rover), '--base', base_file]


def rinex_start(folder, name, epochs):
    """Cut a set's observations."""
    text = SETS[name].observations.read_text()
    starts = [x.start() for x in re.finditer(r'^(> |( [ \d]\d){5} [ \d]\d\.)', text, re.MULTILINE)]
    (path := folder / 'rover.obs').write_text(text[: starts[epochs]])
    return [path, *(word for x in SETS[name].navigation for word in ('--nav', x))]


def table(source, target, change):
    """Copy a CSV, whose rows `change` takes as an array."""
    heading = source.read_text().partition('\n')[0]
    rows = change(np.genfromtxt(source, delimiter=',', skip_header=1))
    np.savetxt(target, rows, '%.12g', ',', header=heading, comments='')
    return target


def berlin(folder, change=lambda rows: rows, epochs=500):
    source = SETS['Berlin'].truth.with_name('odometry.csv')
    odometry = table(source, folder / 'odometry.csv', change)
    return [*rinex_start(folder, 'Berlin', epochs), '--odometry', odometry]


def riverside_rover():
    return [RIVERSIDE / 'rover.obs', '--nav', RIVERSIDE / 'fitted.nav']


def riverside(folder, change=lambda rows: rows):
    return [*riverside_rover(), '--imu', table(RIVERSIDE / 'imu.csv', folder / 'imu.csv', change)]


def headed(folder, change=lambda deg: deg):
    """Riverside's true heading stands in for a sensor."""
    truth = np.genfromtxt(RIVERSIDE / 'truth.csv', delimiter=',', skip_header=1)[::4]
    rows = np.column_stack([truth[:, 1], change(truth[:, 5]) % 360, np.full(len(truth), 0.5)])
    path, heading = folder / 'heading.csv', 'gps_tow_s,heading_deg,heading_sd_deg'
    np.savetxt(path, rows, '%.3f', ',', header=heading, comments='')
    return [*riverside_rover(), '--heading', path]


def moving_link(stamp_ns, parent, child, forward_m=0.0):
    message = static_tf((parent, child, (forward_m, 0.0, 0.0), UPRIGHT))
    stamp = message.transforms[0].header.stamp
    stamp.sec, stamp.nanosec = divmod(stamp_ns, 10**9)
    return message


def byte_message(data):
    layout = message_type('std_msgs/msg/MultiArrayLayout')([], 0)
    return message_type('std_msgs/msg/UInt8MultiArray')(layout, np.frombuffer(data, 'u1'))


def byte_rows(messages, late_s=0.0):
    """Give the rows of a byte topic, each of which ends with an epoch."""
    rows, held = [], b''
    for message in messages:
        held += message
        if is_rawx(message):
            tow_s, week = struct.unpack_from('<dH', message, 6)
            rows.append(('/ubx', unix_ns(week, tow_s + late_s, 18), byte_message(held)))
            held = b''
    return rows


def with_late_base(folder, late_s):
    """Record the Galway pair, with its base as a slow link would deliver it.

    That base sends UBX too, and has lost many bytes, its first position among them.
    """
    pair = PAIRS['Galway']
    rover, base = (gzip.decompress(x.read_bytes()) for x in (pair.rover.observations, pair.base))
    rows = byte_rows(messages_of(written(folder / 'rover.ubx', [rover[:250_000]])))
    for piece in re.split(b'(?=\xb5\x62' + RAWX + b')', base[:400_000])[1:]:
        tow_s, week = struct.unpack_from('<dH', piece, 6)
        if week == 2022 and 0 < tow_s < WEEK_S:
            rows.append(('/rtcm', unix_ns(week, tow_s + late_s, 18), byte_message(piece)))
    bag = write_robot_bag(folder / 'pair.bag', sorted(rows, key=lambda row: row[1]))
    return [bag, '-p', 'corrections.topic:=rtcm', '-p', f'corrections.base_ecef_m:={GALWAY_BASE_M}']


def walk_bag(folder, frames=('gps', 'imu'), links=(('odom', 'base_link'),), late_s=0.0, seconds=45):
    """Record the walk's receiver and IMU, with made-up transforms."""
    rows = byte_rows(messages_of(WALK / 'gnss_1730.ubx'), late_s=late_s)[: 4 * seconds]
    start_ns, end_ns = rows[0][1], rows[-1][1]
    for week, tow_s, *values in np.loadtxt(WALK / 'imu.csv', delimiter=',', skiprows=1).tolist():
        if (stamp_ns := unix_ns(int(week), tow_s, 18)) < end_ns:
            rows.append(('/imu', stamp_ns, imu(stamp_ns, values[3:], 'imu', force=values[:3])))
    for stamp_ns in range(start_ns, end_ns, 10**8):
        rows += [('/tf', stamp_ns, moving_link(stamp_ns, *link)) for link in links]
    fixed = static_tf(*(('base_link', x, (0.0, 0.0, 0.05 * (x == 'gps')), UPRIGHT) for x in frames))
    rows.append(('/tf_static', start_ns, fixed))
    return write_robot_bag(folder / 'walk.bag', sorted(rows, key=lambda row: row[1]))
