# SPDX-License-Identifier: Apache-2.0
"""The drivers' message layouts, for bags that embed none and for the bags we write."""

from functools import cache

from rosbags.typesys import Stores, get_types_from_msg, get_typestore
from rosbags.typesys.store import Typestore

_HEADER = 'std_msgs/Header header'
_RAWX_START = 'float64 rcv_tow, uint16 week, int8 leap_s, uint8 num_meas'
_SIGNAL_START = 'float64 pr_mes, float64 cp_mes, float32 do_mes, uint8 gnss_id, uint8 sv_id'
_STDEVS = 'uint8 pr_stdev, uint8 cp_stdev, uint8 do_stdev'
_SFRBX_MIDDLE = 'uint8 freq_id, uint8 num_words, uint8 chn, uint8 version'


def _each(kind: str, names: str) -> str:
    return ', '.join(f'{kind} {name}' for name in names.split())


UBLOX_LAYOUTS = {
    'ublox_ubx_msgs/msg/RecStat': _each('bool', 'leap_sec clk_reset'),
    'ublox_ubx_msgs/msg/TrkStat': _each('bool', 'pr_valid cp_valid half_cyc sub_half_cyc'),
    'ublox_ubx_msgs/msg/RawxData': f'{_SIGNAL_START}, uint8 sig_id, uint8 freq_id, '
    f'uint16 locktime, uint8 c_no, {_STDEVS}, TrkStat trk_stat',
    'ublox_ubx_msgs/msg/UBXRxmRawx': f'{_HEADER}, {_RAWX_START}, RecStat rec_stat, '
    'uint8 version, RawxData[] rawx_data',
    'ublox_ubx_msgs/msg/UBXRxmSfrbx': f'{_HEADER}, uint8 gnss_id, uint8 sv_id, uint8 sig_id, '
    f'{_SFRBX_MIDDLE}, uint32[] dwrd',
    'ublox_msgs/msg/RxmRAWXMeas': f'{_SIGNAL_START}, uint8 reserved0, uint8 freq_id, '
    f'uint16 locktime, int8 cno, {_STDEVS}, uint8 trk_stat, uint8 reserved1',
    'ublox_msgs/msg/RxmRAWX': f'{_RAWX_START}, uint8 rec_stat, uint8 version, '
    'uint8[2] reserved1, RxmRAWXMeas[] meas',
    'ublox_msgs/msg/RxmSFRBX': 'uint8 gnss_id, uint8 sv_id, uint8 reserved0, '
    f'{_SFRBX_MIDDLE}, uint8 reserved1, uint32[] dwrd',
}

GNSS_COMM_LAYOUTS = {
    'GnssTimeMsg': 'uint32 week, float64 tow',
    'GnssObsMsg': 'GnssTimeMsg time, uint32 sat, float64[] freqs, float64[] cn0, uint8[] lli, '
    f'uint8[] code, {_each("float64[]", "psr psr_std cp cp_std dopp dopp_std")}, uint8[] status',
    'GnssMeasMsg': 'GnssObsMsg[] meas',
    'GnssEphemMsg': f'uint32 sat, {_each("GnssTimeMsg", "ttr toe toc")}, float64 toe_tow, '
    f'{_each("uint32", "week iode iodc health code")}, '
    + _each('float64', 'ura a e i0 omg omg0 m0 delta_n omg_dot i_dot cuc cus crc crs cic cis')
    + f', {_each("float64", "af0 af1 af2 tgd0 tgd1 a_dot n_dot")}',
    'GnssGloEphemMsg': 'uint32 sat, GnssTimeMsg ttr, GnssTimeMsg toe, int32 freqo, '
    f'{_each("uint32", "iode health age")}, '
    + _each('float64', 'ura pos_x pos_y pos_z vel_x vel_y vel_z acc_x acc_y acc_z')
    + f', {_each("float64", "tau_n gamma delta_tau_n")}',
    'StampedFloat64Array': f'{_HEADER}, float64[] data',
}


@cache
def known_types() -> Typestore:
    """Give the standard ROS 2 types and the drivers'."""
    store = get_typestore(Stores.ROS2_JAZZY)
    ported = {f'gnss_comm_interfaces/msg/{name}': text for name, text in GNSS_COMM_LAYOUTS.items()}
    types = {}
    for name, text in {**UBLOX_LAYOUTS, **ported}.items():
        types.update(get_types_from_msg(text.replace(', ', '\n'), name))
    store.register(types)
    return store
