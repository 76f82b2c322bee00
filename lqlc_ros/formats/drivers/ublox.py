# SPDX-License-Identifier: Apache-2.0
"""The u-blox drivers' messages, to and from the UBX payloads that they mirror.

Messages are read by attribute, so rclpy's classes and rosbags' serve alike.
"""

from collections.abc import Callable, Iterable
from difflib import SequenceMatcher
from functools import cache
from operator import attrgetter
from typing import Any, NamedTuple

import numpy as np

from lqlc_ros.formats.ubx.decoder import (
    FIX_TYPES_3D,
    RAWX_HEAD,
    RAWX_SIGNAL,
    RawxHead,
    UbxDecoder,
    UbxItem,
)
from lqlc_ros.items import ReceiverFix
from lqlc_ros.messages.parts import MessageTypes
from lqlc_ros.navdata import Subframe

BYTES_TYPE = 'std_msgs/msg/UInt8MultiArray'
MAX_SIGNALS = 255  # all that a RAWX message can count


class Driver(NamedTuple):
    """A message package, with its types and the driver's usual topic names."""

    package: str
    rawx_type: str
    sfrbx_type: str
    pvt_type: str
    rawx_topic: str
    sfrbx_topic: str


def _driver(package: str, names: str, rawx_topic: str, sfrbx_topic: str) -> Driver:
    rawx, sfrbx, pvt = (f'{package}/msg/{name}' for name in names.split())
    return Driver(package, rawx, sfrbx, pvt, rawx_topic, sfrbx_topic)


DGNSS = _driver(
    'ublox_ubx_msgs', 'UBXRxmRawx UBXRxmSfrbx UBXNavPVT', '/ubx_rxm_rawx', '/ubx_rxm_sfrbx'
)
KUMAR = _driver('ublox_msgs', 'RxmRAWX RxmSFRBX NavPVT', '/rxmraw', '/rxmsfrb')
DRIVERS = {driver.package: driver for driver in (DGNSS, KUMAR)}

_ALIASES = {'sigid': 'reserved0', 'meas': 'rawxdata'}
_TRACKING_FLAGS = ('pr_valid', 'cp_valid', 'half_cyc', 'sub_half_cyc')
_SIGNAL_FIELDS = ' '.join((RAWX_SIGNAL.names or ())[:-1])


@cache
def _getter(kind: type, names: str) -> Callable[[Any], Any]:
    rclpy_fields = getattr(kind, 'get_fields_and_field_types', None)
    declared = rclpy_fields() if rclpy_fields else kind.__annotations__
    actual = {name.replace('_', '').lower(): name for name in declared}
    keys = [name.replace('_', '') for name in names.split()]
    return attrgetter(*(actual.get(key) or actual.get(_ALIASES.get(key, ''), key) for key in keys))


def fields(message: Any, names: str) -> Any:
    """Get attributes whatever their spelling: ROS 1's `rcvTOW` answers to `rcv_tow`."""
    return _getter(message.__class__, names)(message)


def header_stamp_ns(message: Any) -> int:
    """Give the header's stamp, or zero if there is none."""
    header = getattr(message, 'header', None)
    return 0 if header is None else int(header.stamp.sec) * 10**9 + int(header.stamp.nanosec)


def decode_message(kind: str, message: Any, decoder: UbxDecoder, stamp_ns: int) -> list[UbxItem]:
    """Decode a byte, RAWX, SFRBX or NAV-PVT message of the named type."""
    if kind == BYTES_TYPE:
        return list(decoder.feed(bytes(message.data), stamp_ns))
    if kind in (DGNSS.sfrbx_type, KUMAR.sfrbx_type):
        decoder.counts['sfrbx'] += 1
        gnss_id, sv_id, sig_id, freq_id = fields(message, 'gnss_id sv_id sig_id freq_id')
        return [Subframe(gnss_id, sv_id, sig_id, freq_id, message.dwrd.tolist())]
    if kind in (DGNSS.pvt_type, KUMAR.pvt_type):
        valid = message.gnss_fix_ok if kind == DGNSS.pvt_type else message.flags & 1
        fix_type = getattr(getattr(message, 'gps_fix', message), 'fix_type', FIX_TYPES_3D[0])
        values = fields(message, 'itow lat lon height h_acc v_acc')
        return [ReceiverFix.from_pvt(*values)] if valid and fix_type in FIX_TYPES_3D else []

    tow_s, week, leap_s, status, version, signals = fields(
        message, 'rcv_tow week leap_s rec_stat version meas'
    )
    if len(signals) > MAX_SIGNALS:
        decoder.scanner.damaged += 1
        return []
    rows = [fields(signal, _SIGNAL_FIELDS) for signal in signals]
    if kind == DGNSS.rawx_type:
        status = status.leap_sec
        rows = [(*row[:-1], _tracking_bits(row[-1]), 0) for row in rows]
    else:
        rows = [(*row[:8], row[8] & 0xFF, *row[9:], 0) for row in rows]  # cno is signed there
    head = RawxHead(tow_s, week, leap_s, len(rows), status, version)
    return [decoder.epochs([head], np.array(rows, RAWX_SIGNAL), stamp_ns)]


def _tracking_bits(flags: Any) -> int:
    return int(flags.pr_valid + 2 * flags.cp_valid + 4 * flags.half_cyc + 8 * flags.sub_half_cyc)


def rawx_message(driver: Driver, types: MessageTypes, payload: bytes, header: Any) -> Any:
    """Build the message that the driver would publish for a RAWX payload."""
    head = RawxHead.unpack(payload)._asdict()
    signals = []
    for row in np.frombuffer(payload, RAWX_SIGNAL, offset=RAWX_HEAD.size).tolist():
        values = dict(zip(_SIGNAL_FIELDS.split(), row, strict=False))
        if driver is DGNSS:
            bits = values['trk_stat']
            flags = {name: bool(bits >> n & 1) for n, name in enumerate(_TRACKING_FLAGS)}
            values.update(
                c_no=values.pop('cno'), trk_stat=types('ublox_ubx_msgs/msg/TrkStat')(**flags)
            )
            signals.append(types('ublox_ubx_msgs/msg/RawxData')(**values))
        else:
            values.update(reserved0=values.pop('sig_id'), reserved1=0, cno=min(values['cno'], 127))
            signals.append(types('ublox_msgs/msg/RxmRAWXMeas')(**values))
    if driver is KUMAR:
        return types(driver.rawx_type)(**head, reserved1=np.zeros(2, 'u1'), meas=signals)
    bits = head['rec_stat']
    head['rec_stat'] = types('ublox_ubx_msgs/msg/RecStat')(
        leap_sec=bool(bits & 1), clk_reset=bool(bits & 2)
    )
    return types(driver.rawx_type)(header=header, **head, rawx_data=signals)


def sfrbx_message(driver: Driver, types: MessageTypes, payload: bytes, header: Any) -> Any:
    """Build the message that the driver would publish for an SFRBX payload."""
    signal = 'sig_id' if driver is DGNSS else 'reserved0'
    names = ('gnss_id', 'sv_id', signal, 'freq_id', 'num_words', 'chn', 'version')
    extra = {'header': header} if driver is DGNSS else {'reserved1': 0}
    words = np.frombuffer(payload, '<u4', offset=8)
    return types(driver.sfrbx_type)(**dict(zip(names, payload, strict=False)), **extra, dwrd=words)


def namespace_of(topic: str) -> str:
    """Give all but the last part of a topic name."""
    return topic.rpartition('/')[0]


def partner(topic: str, rivals: Iterable[str], candidates: Iterable[str]) -> str | None:
    """Find the candidate topic that comes from the same receiver as `topic`.

    It shares the namespace, and its name is more like `topic` than like any of `rivals`, which
    are the receivers' measurement topics.
    """

    def likest(name: str, others: Iterable[str]) -> str | None:
        near = sorted(other for other in others if namespace_of(other) == namespace_of(name))
        return max(near, key=lambda other: SequenceMatcher(None, name, other).ratio(), default=None)

    best = likest(topic, candidates)
    return best if best and likest(best, {topic, *rivals}) == topic else None
