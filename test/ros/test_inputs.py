# SPDX-License-Identifier: Apache-2.0
"""A real log, from another process, in each input form."""

import json

import numpy as np
import pytest
from helpers import assert_same_fixes, solve
from message_packages import HASHES
from node_rig import Rig, chunks_of, fixes_m, pairs, start_driver

from lqlc_ros import read
from lqlc_ros.formats.ubx.decoder import RAWX_SIGNAL
from lqlc_ros.formats.ubx.frames import RAWX, frame
from lqlc_ros.formats.ubx.replay import timed_chunks
from lqlc_ros.messages.parts import ERROR, NAV_SAT_FIX, OK, WARN


def lossy():
    from rclpy.qos import ReliabilityPolicy

    return {'reliability': ReliabilityPolicy.BEST_EFFORT}


def test_the_built_packages_have_the_drivers_hashes(message_packages):
    if not list(message_packages.glob('share/*/msg/*.json')):
        pytest.skip('this ROS has no type hashes')
    for name, digest in HASHES.items():
        described = json.loads((message_packages / 'share' / f'{name}.json').read_text())
        assert {'type_name': name, 'hash_string': f'RIHS01_{digest}'} in described['type_hashes']


@pytest.mark.parametrize(
    ('form', 'options'),
    [
        ('ubx_stream', []),
        ('ublox_ubx_msgs', []),
        ('ublox_ubx_msgs', ['--best-effort', '--namespace', '/rover']),
        ('ublox_msgs', []),
    ],
)
def test_each_form_gives_the_offline_fixes(drivers, five_systems_log, form, options):
    best_effort = drivers.listen('/lqlc/fix', NAV_SAT_FIX, **lossy())
    rig = Rig(drivers)
    if form == 'ubx_stream':
        drivers.start('ubx_source', {'file': str(five_systems_log), 'rate': 25})
    else:
        start_driver(drivers, five_systems_log, form, *options)
    expected = solve(read(five_systems_log), filtered=True)
    drivers.wait(lambda: len(rig.fixes) == len(best_effort) == len(rig.out['filtered/fix']) == 36)
    assert_same_fixes(fixes_m(rig.fixes), expected.fix.ecef_m)
    assert_same_fixes(fixes_m(best_effort), expected.fix.ecef_m)
    assert_same_fixes(fixes_m(rig.out['filtered/fix']), expected.filtered.ecef_m)
    if form == 'ublox_ubx_msgs':
        assert [fix.header.stamp.sec for fix in rig.fixes] == list(range(1_000_000, 1_000_036))


def test_gnss_comm_topics_give_the_offline_fixes(drivers, five_systems_log):
    rig = Rig(drivers, {'input.timeout_s': 100})
    start_driver(drivers, five_systems_log, 'gnss_comm')
    drivers.wait(lambda: len(rig.fixes) == 36)
    expected = solve(read(five_systems_log), constellations=('gps', 'beidou', 'galileo', 'glonass'))
    assert_same_fixes(fixes_m(rig.fixes), expected.fix.ecef_m)
    assert pairs(rig.expect('navigation data', OK))['ionosphere'] == 'beidou'


def test_unused_signals_and_a_wild_satellite_are_named(graph, five_systems_log):
    data = bytearray()
    for chunk in timed_chunks(five_systems_log):
        for kind, payload in chunk.frames:
            signals = np.frombuffer(bytearray(payload[16:] * (kind == RAWX)), RAWX_SIGNAL)
            signals['pr_mes'][(signals['gnss_id'] == 0) & (signals['sv_id'] == 16)] += 3e5
            data += frame(kind, payload[:16] + signals.tobytes() if kind == RAWX else payload)
    rig = Rig(graph, {'input.timeout_s': 100})
    rig.send([data], 36)
    rig.expect('fix', WARN, 'G16 by 300.0 km')
    assert pairs(rig.expect('input', OK))['unused_signals'] == 'SBAS L1 (72)'
    assert pairs(rig.out['epoch'][-1].status[0])['suspects'] == 'G16'


def test_best_effort_bytes_cut_anywhere(graph, drive):
    rig, data = Rig(graph), drive.log.read_bytes()
    rig.connect('/raw_data_stream', **lossy())
    rig.send([b'', *(data[at : at + 777] for at in range(0, len(data), 777))], 120, 0.005)
    assert_same_fixes(fixes_m(rig.fixes), solve(read(drive.log)).fix.ecef_m)


def test_two_receivers_are_never_mixed(drivers, drive, five_systems_log):
    rig, chunks = Rig(drivers, {'input.timeout_s': 100}), chunks_of(drive.log)
    rig.send(chunks[:60])
    start_driver(drivers, five_systems_log, 'ublox_msgs', '--namespace', '/base')
    rig.expect('input', WARN, 'ignoring /base/rxmraw')
    rig.send(chunks[60:])
    assert_same_fixes(fixes_m(rig.fixes), solve(read(drive.log)).fix.ecef_m)


def test_a_parameter_pins_the_receiver(drivers, drive, five_systems_log):
    start_driver(drivers, drive.log, 'ublox_msgs', '--namespace', '/base')
    rig = Rig(drivers, {'input.topic': '/rover/rxmraw', 'input.timeout_s': 100})
    # Only now, or the first fixes could go out before the rig is matched.
    start_driver(drivers, five_systems_log, 'ublox_msgs', '--namespace', '/rover')
    drivers.wait(lambda: len(rig.fixes) == 36)
    assert_same_fixes(fixes_m(rig.fixes), solve(read(five_systems_log)).fix.ecef_m)
    rig.expect('input', OK)


def test_a_missing_message_package_is_named(graph, message_packages, drive, request):
    rig = Rig(graph)  # started before the packages are put on the path
    start_driver(request.getfixturevalue('drivers'), drive.log, 'ublox_ubx_msgs')
    rig.expect('input', ERROR, 'needs the message package ublox_ubx_msgs')
    assert 'ublox_ubx_msgs' in rig.program.output


def test_rawx_without_sfrbx_names_the_setting(drivers, drive):
    rig = Rig(drivers, {'input.timeout_s': 100})
    start_driver(drivers, drive.log, 'ublox_ubx_msgs', '--no-sfrbx')
    status = rig.expect('navigation data', ERROR, 'CFG_MSGOUT_UBX_RXM_SFRBX_USB')
    assert 'collecting' not in status.message
    assert {fix.status.status for fix in rig.fixes} == {-1}
