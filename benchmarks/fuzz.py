# SPDX-License-Identifier: Apache-2.0
"""Fuzz the parsers with atheris: `python -m benchmarks.fuzz TARGET [libFuzzer options]`.

A target may refuse its input with an LqlcError. Anything else that it raises is a finding.
It returns how many values it took from the input, which tells a seed that exercises nothing.
The tests run the same targets on seeded mutations.
"""

import datetime
import logging
import math
import struct
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext, suppress
from functools import cache, reduce
from operator import xor
from pathlib import Path

if __name__ == '__main__':
    import atheris
    import numpy  # noqa: F401 - loaded first, so that only our own code is instrumented
    import pymap3d  # noqa: F401

with atheris.instrument_imports(include=['lqlc_ros']) if __name__ == '__main__' else nullcontext():
    from lqlc_ros.engine import Engine, navigation_in
    from lqlc_ros.errors import LqlcError
    from lqlc_ros.files.cache import parse_cache, save_cache
    from lqlc_ros.files.streams import split_lines
    from lqlc_ros.formats.drivers.ublox import BYTES_TYPE
    from lqlc_ros.formats.inputs import read
    from lqlc_ros.formats.rtcm import encoder, ephemerides, legacy, stations
    from lqlc_ros.formats.rtcm import frames as rtcm_frames
    from lqlc_ros.formats.rtcm.bits import BitWriter
    from lqlc_ros.formats.rtcm.decoder import RtcmDecoder
    from lqlc_ros.formats.sensors.heading import with_heading
    from lqlc_ros.formats.sensors.imu import with_imu
    from lqlc_ros.formats.sensors.odometry import with_odometry
    from lqlc_ros.formats.truth.nmea import parse_nmea
    from lqlc_ros.formats.truth.reader import parse_truth
    from lqlc_ros.formats.truth.samples import TruthOptions
    from lqlc_ros.formats.ubx.decoder import UbxDecoder
    from lqlc_ros.formats.ubx.frames import NAV_RELPOSNED, RAWX, FrameScanner, frame
    from lqlc_ros.gnss.ephemeris import Klobuchar
    from lqlc_ros.gnss.epochs import Epochs
    from lqlc_ros.items import FromBase, SensorItem
    from lqlc_ros.navdata import Subframe, SubframeDecoder
    from lqlc_ros.settings import Settings
    from lqlc_ros.simulation.base import simulate_base
    from lqlc_ros.simulation.drive import TRUTH_HEADER, Scenario, simulate

_SUBFRAME = struct.Struct('<5B10I')
_RTCM_MARK = b'~frame~'  # before each length and payload, so that a wrong length spoils only one
_UBX_MARK = b'~ubx~'  # before each NAV-RELPOSNED payload


@cache
def _drive() -> tuple[list[bytes], list, list[str]]:
    chunks, rows = zip(*simulate(Scenario(duration_s=35, open_sky=True)), strict=True)
    return list(chunks), list(navigation_in(UbxDecoder().feed(b''.join(chunks)))), list(rows)


def _solve(items: object, settings: Settings | None = None) -> None:
    engine = Engine(settings, smoothed=True)
    engine.store.load(_drive()[1])
    for block in engine.solve(items):
        for track in (block.fix, block.filtered, block.smoothed):
            assert (abs(track.llh[track.has_fix]) < 1e9).all()
            assert (track.covariance_m2[track.has_fix].diagonal(0, 1, 2) > 0).all()


@contextmanager
def _as_file(data: bytes) -> Iterator[str]:
    with tempfile.NamedTemporaryFile() as file:
        file.write(data)
        file.flush()
        yield file.name


def _beside_epochs(with_sensor: Callable, data: bytes) -> list[SensorItem]:
    """Solve a few epochs with a sensor's file, and pick out its samples."""
    with _as_file(data) as path:
        items = list(with_sensor(UbxDecoder().feed(b''.join(_drive()[0][:4])), path))
    _solve(items, Settings(imu_inertial=with_sensor is with_imu))
    return [item for item in items if isinstance(item, SensorItem)]


def ubx(data: bytes) -> int:
    """Read the bytes as a stream, and again as RAWX payloads with good checksums."""
    size = 16 + 32 * 12
    payloads = [data[at : at + size] for at in range(0, len(data) - size + 1, size)][:6]
    framed = b''.join(frame(RAWX, x[:11] + bytes([12]) + x[12:]) for x in payloads)
    items = list(UbxDecoder().feed(data + framed, last=True))
    _solve(items)
    return sum(int((x.observations['range_m'] > 1e7).sum()) for x in items if isinstance(x, Epochs))


def rtcm(data: bytes) -> int:
    """Read the bytes as a base's stream, whole and cut, and again with good CRCs as a rover."""
    payloads = [x[2 : 2 + int.from_bytes(x[:2], 'big') % 1024] for x in data.split(_RTCM_MARK)]
    framed = b''.join(map(encoder.frame, payloads))
    stream, outputs = data + framed, []
    for cut in (0, len(data) + len(framed) // 3):
        decoder = RtcmDecoder(_drive()[1][0][1] if len(data) % 2 else None)
        items = [*decoder.feed(stream[:cut]), *decoder.feed(stream[cut:], last=True)]
        outputs.append([x.observations.tobytes() if isinstance(x, Epochs) else x for x in items])
    assert outputs[0] == outputs[1]
    _solve([*map(FromBase, items), *UbxDecoder().feed(b''.join(_drive()[0][:2]))])
    with _as_file(framed) as path:
        as_rover = list(read(path, date=datetime.date(2024, 2, 6) if len(data) % 3 else None))
    _solve(as_rover)
    return len(as_rover)


def subframes(data: bytes) -> int:
    """Whatever passes the checks must be an orbit that can be evaluated."""
    decoder, engine = SubframeDecoder(), Engine()
    decoder.set_time(_drive()[1][0][1], 18)
    records = []
    for at in range(0, len(data) - _SUBFRAME.size + 1, _SUBFRAME.size):
        gnss_id, sv_id, sig_id, freq_id, count, *words = _SUBFRAME.unpack_from(data, at)
        records += decoder.decode(Subframe(gnss_id, sv_id, sig_id, freq_id, words[:count]))
    engine.store.load(records)
    assert len(list(engine.solve(UbxDecoder().feed(_drive()[0][0])))) == 1
    return len(records)


def rinex(data: bytes) -> int:
    with _as_file(data) as path:
        items = list(read(path))
    _solve([*items, *UbxDecoder().feed(_drive()[0][0])])
    return len(items)


def bag(data: bytes) -> int:
    with _as_file(data) as path:
        items = list(read(path))
    _solve(items)
    return len(items)


def nmea(data: bytes) -> int:
    """Read the text as it is, and again with good checksums."""
    text = data.decode('ascii', 'replace')
    bodies = [line.strip('$').partition('*')[0] for line in text.splitlines()]
    signed = ''.join(f'${body}*{reduce(xor, body.encode(), 0):02X}\n' for body in bodies)
    result = parse_nmea([text, signed], 'nmea')
    assert (abs(result.ecef_m) < 1e7).all()
    assert (result.time_s[1:] > result.time_s[:-1]).all()
    return len(result.time_s)


def truth(data: bytes) -> int:
    result = parse_truth(split_lines([data], 'truth'), 'truth', TruthOptions('utc'))
    assert (abs(result.ecef_m) < 1e7).all()
    return len(result.time_s)


def odometry(data: bytes) -> int:
    return len(_beside_epochs(with_odometry, data))


def imu(data: bytes) -> int:
    return len(_beside_epochs(with_imu, data))


def heading(data: bytes) -> int:
    """Read the bytes as a table or a log, in which marked payloads get good checksums."""
    start, *payloads = data.split(_UBX_MARK)
    framed = b''.join(frame(NAV_RELPOSNED, payload[:64]) for payload in payloads)
    valid = [x for x in _beside_epochs(with_heading, start + framed) if not math.isnan(x.yaw_rad)]
    assert all(abs(x.yaw_rad) <= math.pi and 0 <= (x.variance or 0) < math.inf for x in valid)
    return len(valid)


def navigation_cache(data: bytes) -> int:
    """A cache that loads at all must hold only what was saved."""
    records = set(parse_cache(data, 'cache'))
    assert records <= set(_drive()[1])
    return len(records)


def _rinex_seeds() -> list[bytes]:
    def header(version: str, kind: str, *lines: tuple[str, str]) -> str:
        first = (f'{version:>9}{"":11}{kind:<20}M', 'RINEX VERSION / TYPE')
        return ''.join(f'{a:<60}{b}\n' for a, b in (first, *lines, ('', 'END OF HEADER')))

    (epoch,) = UbxDecoder().feed(_drive()[0][0])
    seen = epoch.observations[0, :8]
    names = [f'G{sat:02d}' for sat in seen['sat']]
    columns = ('range_m', 'phase_cycles', 'doppler_hz', 'cn0_dbhz')
    rows = [''.join(f'{x[name][0]:14.3f}  ' for name in columns) + '\n' for x in seen]
    modern = header('3.04', 'O', ('G    4 C1C L1C D1C S1C', 'SYS / # / OBS TYPES'))
    modern += '> 2024 02 06 02 00  0.0001000  0  8\n' + ''.join(map(str.__add__, names, rows))
    old = header('2.11', 'O', ('     4    C1    L1    D1    S1', '# / TYPES OF OBSERV'))
    old += ' 24  2  6  2  0  0.0001000  0  8' + ''.join(names) + '\n' + ''.join(rows)
    numbers = [1e-4, 0, 0, 1, 0, 0, 1, 0, 0.01, 0, 5153.6, 180_000, 0, 1, 0, 0.96, *[0] * 15]
    cells = [f'{number:19.12E}' for number in numbers]
    record = f'{names[0]} 2024 02 06 02 00 00' + ''.join(cells[:3]) + '\n'
    record += ''.join('    ' + ''.join(cells[at : at + 4]) + '\n' for at in range(3, 31, 4))
    framed = f'> EPH {names[0]} LNAV\n{record}'
    texts = modern, old, header('3.04', 'N') + record, header('4.00', 'N') + framed
    return [text.encode() for text in texts]


def _rtcm_seeds() -> list[bytes]:
    def written(number: int, table: tuple, values: dict[str, float]) -> bytes:
        writer = BitWriter()
        writer.fields(table, values)
        return writer.payload(number)

    stream = b''.join(simulate_base(Scenario(duration_s=2)))
    coarse = encoder.MsmEncoder(level=4).frames(next(UbxDecoder().feed(_drive()[0][0])))
    orbit = next(x for x in _drive()[1] if not isinstance(x, Klobuchar))._asdict()
    values = {name: value for name, value in orbit.items() if value is not None}
    values.update(
        prn=3, week=2300, toe_s=180_000, toc_s=180_000, channel=8, x_m=2.5e7, vy_mps=3e3,
        tb_s=18_000, day=37, cycle=8, has_cycle=1, mjd=60_346, second=7200, leap_s=18,
        tag=18_000_000, count=1, range_m=1e5, units=35, lock=30, cn0_dbhz=40,
    )  # fmt: skip
    date = written(1013, stations.DATE, values)
    old = [
        written(number, (*head, *(field for band in bands for field in band)), values)
        for number in legacy.SYSTEMS
        for head, bands in [legacy.tables(number)]
    ]
    groups = (
        [*rtcm_frames.FrameScanner().feed(stream), date],
        [date, *rtcm_frames.FrameScanner().feed(b''.join(coarse)), b'\x4c\xe0\x00\x08\x00\x09'],
        [date, *old],
        [written(number, table, values) for number, table in ephemerides.TABLES.items()],
    )
    return [_RTCM_MARK.join(len(x).to_bytes(2, 'big') + x for x in group) for group in groups]


def _heading_seeds() -> list[bytes]:
    steps = ''.join(f'{180_000 + n / 4},{(358 + n) % 360},0.5\n' for n in range(14))
    m8p = struct.pack('<4xIii4xbb2xII4xI', 180_000_000, 60, -80, 5, -5, 100, 100, 0x37)
    f9p = struct.pack('<B3xI16xi24xI4xI', 1, 180_001_000, 30_687_000, 50_000, 0x137)
    return [
        f'gps_tow_s,heading_deg,heading_sd_deg\n{steps}'.encode(),
        b'utc;heading;heading sd\n;rad;deg\n2024-02-06 01:59:42,5;5,1;\n1707184783;nan;2\n',
        _UBX_MARK + m8p + _UBX_MARK + f9p,
    ]


def _imu_seeds() -> list[bytes]:
    steps = ''.join(f'{180_000 + n / 20},0.{n % 3},0,9.8,0,0.01,-0.0{n % 2}\n' for n in range(70))
    return [
        f'gps_tow_s,ax_mps2,ay_mps2,az_mps2,gx_radps,gy_radps,gz_radps\n{steps}'.encode(),
        b'utc;acc x;acc y;acc z;gyro x;gyro y;gyro z\n;g;g;mg;deg/s;dps;rad/s\n'
        b'2024-02-06 01:59:42,5;0;0,1;990;1;2;\n'
        b'1707184783;nan;0;1e3;0;0;0\n1707184783;0;0;1;0;0;9\n',
    ]


def _bag_seeds() -> list[bytes]:
    """Give ROS 1 and MCAP files, plain and compressed, whole and without their index."""
    import numpy as np
    from rosbags import rosbag1, rosbag2
    from rosbags.typesys import Stores, get_typestore

    store, found = get_typestore(Stores.ROS2_JAZZY), []
    layout = store.types['std_msgs/msg/MultiArrayLayout']([], 0)
    message = store.types[BYTES_TYPE](layout, np.frombuffer(_drive()[0][0], np.uint8))
    for packing in ('', 'STORAGE', 'ROS1', 'BZ2', 'LZ4'):
        with tempfile.TemporaryDirectory() as folder:
            path, data = Path(folder) / 'bag', store.serialize_cdr(message, BYTES_TYPE)
            if packing in ('', 'STORAGE'):
                writer = rosbag2.Writer(path, version=8, storage_plugin=rosbag2.StoragePlugin.MCAP)
                mode = rosbag2.CompressionMode[packing or 'NONE']
                writer.set_compression(mode, rosbag2.CompressionFormat.ZSTD)
            else:
                writer, data = rosbag1.Writer(path), store.cdr_to_ros1(data, BYTES_TYPE)
                if packing != 'ROS1':
                    writer.set_compression(rosbag1.Writer.CompressionFormat[packing])
            with writer:
                writer.write(writer.add_connection('/ubx', BYTES_TYPE, typestore=store), 1, data)
            found.append(next(path.glob('*.mcap'), path).read_bytes())
    return found + [data[:-20] for data in found]


_SEED_MAKERS = {
    'rtcm': _rtcm_seeds,
    'bag': _bag_seeds,
    'rinex': _rinex_seeds,
    'heading': _heading_seeds,
    'imu': _imu_seeds,
}


@cache
def seeds(target: str) -> list[bytes]:
    """Give valid inputs to start from, all simulated."""
    chunks, records, rows = _drive()
    if target == 'ubx':
        frames = FrameScanner().feed(b''.join(chunks[:3]))
        return [chunks[6], b''.join(payload[:400] for kind, payload in frames if kind == RAWX)]
    if target == 'subframes':
        found = [x for x in UbxDecoder().feed(b''.join(chunks)) if isinstance(x, Subframe)]
        own = ([x for x in found if x[:2] == first[:2]] for first in (found[0], found[-1]))
        return [b''.join(_SUBFRAME.pack(*x[:4], 10, *x.words) for x in part) for part in own]
    if target in _SEED_MAKERS:
        return _SEED_MAKERS[target]()
    if target == 'nmea':
        place = b'020000.00,2218.0,N,11410.2,E'
        return [
            b'$GNRMC,020000.00,A,2218.0,N,11410.2,E,0,,060224,,,A\n$GNGGA,%s,1,9,1,9,M,-2,M,,'
            % place,
            b'$GNGNS,%s,AA,9,1,9,-2,,\n$GPZDA,020000.00,06,02,2024,00,00' % place,
        ]
    if target == 'odometry':
        steps = ''.join(f'{180_000 + n / 4},1.4,-0.01\n' for n in range(14))
        return [
            f'gps_tow_s,speed_mps,yaw_rate_radps\n{steps}'.encode(),
            b'utc;speed;yaw rate\n;km/h;deg/s\n2024-02-06 01:59:42,5;5,1;\n1707184783;nan;2\n',
        ]
    if target == 'truth':
        return [
            (TRUTH_HEADER + ''.join(rows[:3])).encode(),
            b'date;time;lat;lon;alt\n2024-02-06;02:00:00,5+01:00;22,3;114,1;10\n',
            b'%  GPST latitude(d\'") longitude(d\'") height(m)\n2300 1 22 1 2.0 114 3 4.0 5 1\n',
            b'Week GPSTime Latitude Longitude H-Ell\n(weeks) (sec) (D M S) (D M S) (ft)\n'
            b'2300 5 22 1 2 114 3 4 5\n',
            b'a.gps_week,a.tow,lat,lon,alt,undulation,status.status\n2300,5000000,22,114,3,-2,0\n',
        ]
    with tempfile.TemporaryDirectory() as folder:
        ionosphere = next(record for record in records if isinstance(record, Klobuchar))
        save_cache(Path(folder) / 'cache', [records[0], ionosphere])
        return [(Path(folder) / 'cache').read_bytes()]


TARGETS: dict[str, Callable[[bytes], int]] = {
    'ubx': ubx,
    'rtcm': rtcm,
    'subframes': subframes,
    'rinex': rinex,
    'bag': bag,
    'truth': truth,
    'odometry': odometry,
    'heading': heading,
    'imu': imu,
    'nmea': nmea,
    'cache': navigation_cache,
}


def run(target: str, data: bytes) -> None:
    with suppress(LqlcError):
        TARGETS[target](data)


if __name__ == '__main__':
    logging.disable()
    name = sys.argv[1]
    with tempfile.TemporaryDirectory() as corpus:
        for index, seed in enumerate(seeds(name)):
            (Path(corpus) / str(index)).write_bytes(seed)
        atheris.Setup(
            [sys.argv[0], '-max_total_time=60', '-timeout=10', *sys.argv[2:], corpus],
            lambda data: run(name, data),
        )
        atheris.Fuzz()
