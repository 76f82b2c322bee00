# SPDX-License-Identifier: Apache-2.0
"""The receiver's reports of its antenna and of interference, against pyubx2."""

import math
import re

import pytest
from numpy.random import default_rng
from pyubx2 import SET, UBXReader
from rosbags import rosbag2
from rosbags.typesys import Stores, get_types_from_msg, get_typestore

from lqlc_ros.formats.bags.overview import survey
from lqlc_ros.formats.ubx.frames import MON_HW, MON_RF, NAV_STATUS, SEC_SIG, FrameScanner, frame
from lqlc_ros.formats.ubx.monitor import Monitor, readings
from lqlc_ros.receiver.configuration import configuration
from lqlc_ros.settings import Settings, SourceSettings

FIELDS = {
    'antenna': r'aStatus|antStatus_\d+',
    'jamming': r'jammingState(_\d+)?',
    'indicator': r'jamInd(_\d+)?',
    'spoofing': 'spoofDetState|spoofingState',
}
HEADS = {
    'MON-RF': (MON_RF, b'\0\2', 52),
    'MON-HW': (MON_HW, b'', 60),
    'NAV-STATUS': (NAV_STATUS, b'', 16),
    'SEC-SIG 1': (SEC_SIG, b'\1', 12),
    'SEC-SIG 2': (SEC_SIG, b'\2', 16),
}


def by_pyubx2(kind, payload):
    parsed = vars(UBXReader.parse(frame(kind, payload)))
    found = {k: [v for x, v in parsed.items() if re.fullmatch(y, x)] for k, y in FIELDS.items()}
    return {quantity: max(values) for quantity, values in found.items() if values}


@pytest.mark.parametrize('name', HEADS)
def test_random_payloads_read_as_in_pyubx2(name):
    kind, head, size = HEADS[name]
    for seed in range(30):
        payload = bytearray(head + default_rng(seed).bytes(size - len(head)))
        if name == 'SEC-SIG 2':
            payload[3] = 3  # the number of frequencies
        assert readings(kind, bytes(payload)) == by_pyubx2(kind, bytes(payload))


def test_real_reports_are_all_found(data):
    log = (data / 'ubx-coldstart' / 'coldstart.ubx').read_bytes()
    scanner = FrameScanner(kinds=(MON_RF, MON_HW, SEC_SIG, NAV_STATUS))
    frames = list(scanner.feed(log))
    assert (len(frames), scanner.damaged) == (3 * 581 + 582, 0)
    assert all(readings(*x) == by_pyubx2(*x) for x in frames[::7])


def test_the_drivers_types_are_read_from_their_own_definitions(tmp_path):
    store = get_typestore(Stores.EMPTY)
    layouts = {
        'ublox_msgs/msg/MonHW': 'uint8 a_status\nuint8 flags\nuint8 jam_ind',
        'ublox_msgs/msg/NavSTATUS': 'uint8 flags2',
        'ublox_ubx_msgs/msg/UBXSecSig': 'uint8 jamming_state\nuint8 spoofing_state',
    }
    for kind, text in layouts.items():
        store.register(get_types_from_msg(text, kind))
    with rosbag2.Writer(tmp_path / 'bag', version=8) as writer:
        for n, (kind, values) in enumerate(zip(layouts, [(4, 9, 99), (24,), (3, 1)], strict=True)):
            connection = writer.add_connection(f'/t{n}', kind, typestore=store)
            writer.write(connection, n, store.serialize_cdr(store.types[kind](*values), kind))
    monitor = Monitor()
    survey([tmp_path / 'bag'], Settings(), monitor, math.inf)
    assert monitor.values == {
        'antenna': {'MON-HW': {4: 1}},
        'jamming': {'MON-HW': {2: 1}, 'SEC-SIG': {3: 1}},
        'indicator': {'MON-HW': {99: 1}},
        'spoofing': {'NAV-STATUS': {3: 1}, 'SEC-SIG': {1: 1}},
    }


@pytest.mark.parametrize(('rate_hz', 'epochs'), [(0.2, 1), (1.0, 1), (10.0, 10)])
def test_the_source_asks_for_mon_rf_once_a_second_at_most(rate_hz, epochs):
    settings = SourceSettings(interface='usb', measurement_rate_hz=rate_hz)
    command = UBXReader.parse(configuration(settings, nmea_off=False), msgmode=SET)
    assert epochs == command.CFG_MSGOUT_UBX_MON_RF_USB
