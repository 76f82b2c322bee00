# SPDX-License-Identifier: Apache-2.0
"""Bags as other people's tools would record them. Messages come from pyubx2, not our encoder."""

import re

import numpy as np
from pyubx2 import UBXReader
from rosbags import rosbag1, rosbag2
from rosbags.typesys import Stores, get_types_from_msg, get_typestore

from lqlc_ros import Engine, read
from lqlc_ros.formats.bags.definitions import GNSS_COMM_LAYOUTS, PVT_LAYOUTS, UBLOX_LAYOUTS
from lqlc_ros.gnss.ephemeris import GlonassEphemeris, Klobuchar
from lqlc_ros.gnss.epochs import Epochs
from lqlc_ros.gnss.satellites import System, prn_of, system_of
from lqlc_ros.gnss.time import WEEK_S

ROS1_NAMES = {
    'rcv_tow': 'rcvTOW', 'cn0': 'CN0', 'lli': 'LLI', 'a': 'A', 'omg0': 'OMG0', 'm0': 'M0',
    'omg_dot': 'OMG_dot', 'a_dot': 'A_dot', 'reserved0': 'reserved0',
}  # fmt: skip
NUMBER_OFFSETS = {System.GPS: 0, System.BEIDOU: 97, System.GALILEO: 59, System.GLONASS: 32}
# What HKUST's ublox_driver makes of each gnssId and sigId: its first satellite number, the
# code, the frequency and the step per channel. It gives E5b the frequency of L2.
COMM_SIGNALS = {
    (0, 0): (0, 1, 1575.42e6, 0), (0, 3): (0, 17, 1227.6e6, 0),
    (2, 0): (59, 1, 1575.42e6, 0), (2, 5): (59, 27, 1227.6e6, 0), (2, 6): (59, 28, 1227.6e6, 0),
    (3, 0): (97, 47, 1561.098e6, 0), (3, 1): (97, 47, 1561.098e6, 0),
    (3, 2): (97, 27, 1207.14e6, 0), (3, 3): (97, 27, 1207.14e6, 0),
    (6, 0): (32, 1, 1602e6, 562.5e3), (6, 2): (32, 14, 1246e6, 437.5e3),
}  # fmt: skip


def driver_messages(log, package):
    """Yield (type name, nested dict of fields) for each RAWX and SFRBX."""
    with log.open('rb') as file:
        for _, ubx in UBXReader(file, protfilter=2, parsebitfield=False, quitonerror=0):
            if ubx.identity == 'RXM-SFRBX':
                yield _sfrbx(ubx, package)
            elif ubx.identity == 'RXM-RAWX':
                yield _rawx(ubx, package)


def _sfrbx(ubx, package):
    words = np.array([getattr(ubx, f'dwrd_{n + 1:02d}') for n in range(ubx.numWords)], 'u4')
    values = {
        'gnss_id': int(ubx.gnssId), 'sv_id': ubx.svId, 'freq_id': ubx.freqId,
        'num_words': ubx.numWords, 'chn': ubx.chn, 'version': ubx.version, 'dwrd': words,
    }  # fmt: skip
    if package == 'ublox_msgs':
        return 'RxmSFRBX', {**values, 'reserved0': int(ubx.sigId), 'reserved1': 0}
    return 'UBXRxmSfrbx', {**values, 'sig_id': int(ubx.sigId)}


def _rawx(ubx, package):
    kumar, signals = package == 'ublox_msgs', []
    for n in range(1, ubx.numMeas + 1):
        own = {key[:-3]: value for key, value in vars(ubx).items() if key.endswith(f'_{n:02d}')}
        status = own['trkStat'][0]
        values = {
            'pr_mes': own['prMes'], 'cp_mes': own['cpMes'], 'do_mes': own['doMes'],
            'gnss_id': int(own['gnssId']), 'sv_id': own['svId'], 'freq_id': own['freqId'],
            'locktime': own['locktime'], 'pr_stdev': own['prStdev'][0],
            'cp_stdev': own['cpStdev'][0], 'do_stdev': own['doStdev'][0],
        }  # fmt: skip
        if kumar:
            values.update(reserved0=int(own['sigId']), cno=own['cno'], trk_stat=status, reserved1=0)
        else:
            names = ('pr_valid', 'cp_valid', 'half_cyc', 'sub_half_cyc')
            flags = {name: bool(status >> bit & 1) for bit, name in enumerate(names)}
            values.update(sig_id=int(own['sigId']), c_no=own['cno'], trk_stat=('TrkStat', flags))
        signals.append(('RxmRAWXMeas' if kumar else 'RawxData', values))
    head = {
        'rcv_tow': ubx.rcvTow,
        'week': ubx.week,
        'leap_s': ubx.leapS,
        'num_meas': ubx.numMeas,
        'version': 1,
    }
    if kumar:
        return 'RxmRAWX', {
            **head,
            'rec_stat': ubx.recStat[0],
            'reserved1': np.zeros(2, 'u1'),
            'meas': signals,
        }
    status = 'RecStat', {'leap_sec': bool(ubx.recStat[0] & 1), 'clk_reset': False}
    return 'UBXRxmRawx', {**head, 'rec_stat': status, 'rawx_data': signals}


def instantiate(make, value):
    """Turn nested (type name, fields) into messages."""
    if isinstance(value, list):
        return [instantiate(make, item) for item in value]
    if isinstance(value, tuple):
        return make(value[0], {key: instantiate(make, item) for key, item in value[1].items()})
    return value


def gnss_comm_messages(log):
    """Yield what HKUST's driver would publish, by its source. Only the orbits are decoded by us."""
    engine, seen = Engine(), set()
    epochs = (values for name, values in driver_messages(log, 'ublox_msgs') if name == 'RxmRAWX')
    for item in read(log):
        engine.feed(item)
        for record in [x for x in engine.store if x not in seen]:
            seen.add(record)
            if isinstance(record, Klobuchar):
                yield 'StampedFloat64Array', {'data': np.array(record.alpha + record.beta)}
            elif system_of(record.sat) in NUMBER_OFFSETS:
                yield _comm_ephemeris(record)
        if isinstance(item, Epochs):
            yield 'GnssMeasMsg', {'meas': _comm_observations(next(epochs))}


def _comm_number(sat):
    return int(prn_of(sat) + NUMBER_OFFSETS[system_of(sat)])


def _comm_time(time_s):
    return 'GnssTimeMsg', {'week': int(time_s // WEEK_S), 'tow': float(time_s % WEEK_S)}


def _comm_observations(rawx):
    by_number = {}
    for _, x in rawx['meas']:
        if (key := (x['gnss_id'], x['reserved0'])) in COMM_SIGNALS and x['sv_id'] != 255:
            first, code, carrier_hz, step_hz = COMM_SIGNALS[key]
            status = x['trk_stat'] & 0xF
            by_number.setdefault(first + x['sv_id'], []).append({
                'freqs': carrier_hz + step_hz * (x['freq_id'] - 7), 'cn0': float(x['cno']),
                'lli': 0 if status & 4 else 2, 'code': code, 'psr': x['pr_mes'] * (status & 1),
                'cp': x['cp_mes'] * (status >> 1 & 1), 'dopp': x['do_mes'], 'status': status,
                'psr_std': 1.0, 'cp_std': 0.01, 'dopp_std': 0.1,
            })  # fmt: skip
    time = 'GnssTimeMsg', {'week': rawx['week'], 'tow': rawx['rcv_tow']}

    def arrays(signals):
        kinds = {'lli': 'u1', 'code': 'u1', 'status': 'u1'}
        return {k: np.array([x[k] for x in signals], kinds.get(k, 'f8')) for k in signals[0]}

    return [('GnssObsMsg', {'time': time, 'sat': n, **arrays(x)}) for n, x in by_number.items()]


def pvt_message(package, tow_ms, lat, lon, height_mm):
    """Give a valid 3D NAV-PVT, whose other fields are zero."""
    name = 'NavPVT' if package == 'ublox_msgs' else 'UBXNavPVT'
    fields = map(str.split, PVT_LAYOUTS[f'{package}/msg/{name}'].split(', '))
    values = {field: 0 for _, field in fields if field != 'header'}
    values.update(lat=lat, lon=lon, height=height_mm, h_acc=900, v_acc=900)
    if package == 'ublox_msgs':
        values.update(i_tow=tow_ms, fix_type=3, flags=1, reserved1=np.zeros(6, 'u1'))
    else:
        values.update(
            itow=tow_ms, gnss_fix_ok=True, gps_fix=('GpsFix', {'fix_type': 3}),
            psm=('PSMPVT', {'state': 0}), carr_soln=('CarrSoln', {'status': 0}),
        )  # fmt: skip
    return name, values


def _comm_ephemeris(x):
    toe = _comm_time(x.toe_time_s)
    values = {
        'sat': _comm_number(x.sat),
        'ttr': toe,
        'toe': toe,
        'iode': 0,
        'health': int(not x.healthy),
        'ura': 2.0,
    }
    if isinstance(x, GlonassEphemeris):
        names = [f'{kind}_{axis}' for kind in ('pos', 'vel', 'acc') for axis in 'xyz']
        values.update(
            zip([*names, 'tau_n', 'gamma'], x[4:], strict=True),
            freqo=x.channel,
            age=0,
            delta_tau_n=0.0,
        )
        return 'GnssGloEphemMsg', values
    delays_s = (
        (x.l5_delay_s, x.group_delay_s)
        if system_of(x.sat) == System.GALILEO
        else (x.group_delay_s, x.second_delay_s)
    )
    values.update(
        toc=_comm_time(x.toc_time_s), toe_tow=toe[1]['tow'], week=toe[1]['week'], iodc=0, code=0,
        a=x.sqrt_a**2, e=x.eccentricity, i0=x.i0_rad, omg=x.omega_rad, omg0=x.omega0_rad, m0=x.m0_rad,
        delta_n=x.delta_n_radps, omg_dot=x.omega_dot_radps, i_dot=x.i_dot_radps, cuc=x.cuc_rad,
        cus=x.cus_rad, crc=x.crc_m, crs=x.crs_m, cic=x.cic_rad, cis=x.cis_rad, af0=x.af0_s, af1=x.af1,
        af2=x.af2_ps, tgd0=delays_s[0], tgd1=delays_s[1], a_dot=0.0, n_dot=0.0,
    )  # fmt: skip
    return 'GnssEphemMsg', values


def write_bag(path, package, messages, storage, compression=None):
    """Record (topic or None, message) pairs. ROS 1 gets that generation's spelling."""
    ros1 = storage == 'ros1'

    def spell(name):
        camel = re.sub(r'_(.)', lambda m: m[1].upper(), name) if package == 'ublox_msgs' else name
        return ROS1_NAMES.get(name, camel) if ros1 else name

    store = get_typestore(Stores.ROS1_NOETIC if ros1 else Stores.ROS2_HUMBLE)
    layouts = {
        **UBLOX_LAYOUTS,
        **PVT_LAYOUTS,
        **{f'{package}/msg/{k}': v for k, v in GNSS_COMM_LAYOUTS.items()},
    }
    for name, layout in layouts.items():
        lines = (f'{kind} {spell(field)}' for kind, field in map(str.split, layout.split(', ')))
        store.register(get_types_from_msg('\n'.join(lines), name))

    def make(name, values):
        kind = store.types[f'{package}/msg/{name}']
        if 'header' in kind.__annotations__:
            stamp = store.types['builtin_interfaces/msg/Time'](0, 0)
            values['header'] = store.types['std_msgs/msg/Header'](*[0] * ros1, stamp, '')
        return kind(**{spell(key): value for key, value in values.items()})

    if ros1:
        writer = rosbag1.Writer(path)
        if compression:
            writer.set_compression(rosbag1.Writer.CompressionFormat[compression])
    else:
        writer = rosbag2.Writer(
            path, version=8, storage_plugin=rosbag2.StoragePlugin[storage.upper()]
        )
        if compression:
            writer.set_compression(
                rosbag2.CompressionMode[compression], rosbag2.CompressionFormat.ZSTD
            )
    connections, serialize = {}, store.serialize_ros1 if ros1 else store.serialize_cdr
    with writer:
        for index, (namespace, (name, values)) in enumerate(messages):
            topic, kind = f'{namespace}/{name.lower()}', f'{package}/msg/{name}'
            if topic not in connections:
                connections[topic] = writer.add_connection(topic, kind, typestore=store)
            writer.write(
                connections[topic],
                10**18 + index,
                serialize(instantiate(make, (name, values)), kind),
            )
    return path
