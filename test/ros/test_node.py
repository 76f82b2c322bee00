# SPDX-License-Identifier: Apache-2.0
"""The node's outputs, clocks, parameters, cache and faults."""

import signal
import time

import numpy as np
import pymap3d
import pytest
from helpers import assert_same_fixes, simulated, solve
from node_rig import Rig, chunks_of, fixes_m, pairs, stamp_ns

from lqlc_ros import read
from lqlc_ros.files.cache import load_cache, save_cache
from lqlc_ros.formats.ubx.decoder import RAWX_SIGNAL
from lqlc_ros.formats.ubx.frames import RAWX, FrameScanner, frame
from lqlc_ros.items import ReceiverFix
from lqlc_ros.messages.parts import ERROR, NAV_SAT_FIX, OK, STALE, WARN
from lqlc_ros.settings import PARAMETERS

FIRST_EPOCH_UNIX_S = 315_964_800 + 2300 * 604_800 + 180_000 - 18


def test_every_output_keeps_its_contract(graph, f9p_log):
    from rclpy.qos import DurabilityPolicy

    rig = Rig(graph, {'frame_id': 'antenna'}, '-r', '__ns:=/robot', name='/robot/lqlc')
    rig.connect('/robot/ubx_stream')
    rig.send(chunks_of(f9p_log))
    expected = solve(read(f9p_log))
    graph.wait(lambda: len(rig.out['epoch']) == 154)
    assert {fix.status.status for fix in rig.fixes} == {-1, 0}
    for fix in rig.fixes + rig.out['filtered/fix']:
        matrix = fix.position_covariance.reshape(3, 3)
        assert fix.header.frame_id == 'antenna'
        if fix.status.status == 0:
            assert fix.position_covariance_type == 3
            assert np.array_equal(matrix, matrix.T)
            assert np.linalg.eigvalsh(matrix).min() > 0
        else:
            assert (fix.position_covariance_type, fix.status.service, matrix.any()) == (0, 0, False)
            assert np.isnan([fix.latitude, fix.longitude, fix.altitude]).all()
    stamps_ns = [stamp_ns(fix.header.stamp) for fix in rig.fixes]
    assert stamps_ns == sorted(stamps_ns)
    assert abs(stamps_ns[0] - time.time_ns()) < 600e9

    for fix, epoch in zip(rig.fixes, rig.out['epoch'], strict=True):
        letters = {x.name[0] for x in epoch.status[1:] if x.message in ('used', 'suspect')}
        assert fix.status.service == sum(
            {'G': 1, 'R': 2, 'C': 4, 'E': 8, 'J': 0}[x] for x in letters
        )
    summary, *satellites = rig.out['epoch'][-1].status
    assert {'outcome', 'hdop', 'iterations', 'hpl_m', 'suspects'} <= pairs(summary).keys()
    for source, report in solve(read(f9p_log), filtered=True).sources.items():
        assert int(pairs(summary)[f'{source}_used']) == report.used[-1]
        assert (report.used[-1] > 0) == (source != 'corrected_phase')  # there is no base
        assert int(pairs(summary)[f'{source}_down_weighted']) == report.down_weighted[-1]
        assert int(pairs(summary)[f'{source}_rejected']) == report.rejected[-1]
        shown = float(pairs(summary)[f'{source}_normalised_innovation'] or 'nan')
        assert shown == pytest.approx(
            report.normalised_innovation[-1], abs=0.01, nan_ok=not report.used[-1]
        )
    rig.expect('filter', OK)
    assert {'used', 'no_ephemeris'} <= {x.message for x in satellites}
    used = next(x for x in satellites if x.message == 'used')
    assert {'residual_m', 'weight', 'scale_m', 'elevation_deg', 'cn0_dbhz'} <= pairs(used).keys()

    datums = graph.listen(
        '/robot/lqlc/datum', NAV_SAT_FIX, durability=DurabilityPolicy.TRANSIENT_LOCAL
    )
    graph.wait(lambda: datums)
    datum, last = ((x.latitude, x.longitude, x.altitude) for x in (datums[0], rig.fixes[-1]))
    assert tuple(rig.get('datum').double_array_value) == datum
    for pose, fix in (('pose_with_covariance', 'fix'), ('filtered/odometry', 'filtered/fix')):
        point, last = rig.out[pose][-1].pose.pose.position, rig.out[fix][-1]
        local_m = pymap3d.geodetic2enu(last.latitude, last.longitude, last.altitude, *datum)
        assert (point.x, point.y, point.z) == pytest.approx(local_m, abs=1e-3)
        assert np.array_equal(
            rig.out[pose][-1].pose.covariance.reshape(6, 6)[:3, :3].ravel(),
            last.position_covariance,
        )
    linear = rig.out['velocity'][-1].twist.twist.linear
    assert (linear.x, linear.y, linear.z) == pytest.approx(expected.fix.velocity_mps[-1], abs=1e-6)


def test_altitude_is_above_the_ellipsoid(graph, data):
    log = data / 'ubx-oxford-f9p' / 'nhm.ubx'  # the geoid lies 47 m above the ellipsoid here
    rig = Rig(graph)
    rig.send(chunks_of(log))
    rtk_m = np.median([x.height_m for x in read(log) if isinstance(x, ReceiverFix)])
    assert np.nanmedian([fix.altitude for fix in rig.fixes]) == pytest.approx(rtk_m, abs=10)


def test_stamps_on_simulated_time_and_in_utc(graph, drive):
    rig, chunks = Rig(graph, {'use_sim_time': True, 'stamp_latency_s': 0.25}), chunks_of(drive.log)
    rig.expect('fix', STALE)  # diagnostics do not wait for /clock
    clock = graph.publisher('/clock', 'rosgraph_msgs/msg/Clock')
    graph.wait(clock.get_subscription_count)
    for index, seconds in enumerate((500, 20)):  # the second is a seek back
        message = clock.msg_type()
        message.clock.sec = seconds
        for _ in range(10):
            clock.publish(message)
            graph.spin(0.1)
        rig.send(chunks[20 * index : 20 * index + 20])
        # Epochs within one tick of the clock are set a microsecond apart.
        assert [stamp_ns(fix.header.stamp) for fix in rig.fixes[-20:]] == [
            seconds * 10**9 - 250_000_000 + 1000 * n for n in range(20)
        ]
    assert rig.set('stamp_source', 'gnss').successful
    rig.send(chunks[40:41])
    assert stamp_ns(rig.fixes[-1].header.stamp) == pytest.approx(
        (FIRST_EPOCH_UNIX_S + 40) * 10**9, rel=0, abs=500
    )
    assert rig.out['time_reference'][-1].time_ref == rig.fixes[-1].header.stamp


def test_a_log_played_twice_fixes_again_but_not_with_stale_ephemerides(
    graph, drive, lqlc, tmp_path
):
    rig, chunks = Rig(graph), chunks_of(drive.log)
    rig.send(chunks + chunks)
    assert {fix.status.status for fix in rig.fixes[120:] + rig.out['filtered/fix'][120:]} == {0}
    assert_same_fixes(
        fixes_m(rig.fixes[160:]), solve(read(drive.log), read(drive.log)).fix.ecef_m[40:]
    )
    lqlc('simulate', '--tow', 150_000, '--duration', 5, '-o', tmp_path / 'earlier.ubx')
    rig.send(chunks_of(tmp_path / 'earlier.ubx'))
    assert {epoch.status[0].message for epoch in rig.out['epoch'][240:]} == {'no_ephemeris'}


def test_parameters_at_run_time(graph, drive):
    from rcl_interfaces.srv import DescribeParameters

    rig, chunks = Rig(graph, {'scale.gsp': 2.0, 'elevation_mask_deg': 10}), chunks_of(drive.log)
    rig.expect('settings', WARN, "did you mean 'scale.gps'")
    for described in rig.call(
        'describe_parameters', DescribeParameters, names=list(PARAMETERS)
    ).descriptors:
        assert described.description
        assert bool(described.floating_point_range) == bool(PARAMETERS[described.name].limits)
    rig.send(chunks[:60])
    for name, value in (
        ('estimator', 'huber'),
        ('scale.gps', -1.0),
        ('scale.gps', 0),
        ('scale.gps', float('nan')),
        ('input.topic', 'x'),
    ):
        result = rig.set(name, value)
        assert not result.successful
        assert name in result.reason
    assert rig.get('scale.gps').double_value == 1.0
    assert all(
        rig.set(*x).successful
        for x in (('estimator', 'nlos'), ('scale.gps', 3), ('datum', [22.3, 114.17, 0.0]))
    )
    rig.send(chunks[60:])
    expected = solve(read(drive.log), estimator='nlos', scale_gps=3, elevation_mask_deg=10)
    assert_same_fixes(fixes_m(rig.fixes[60:]), expected.fix.ecef_m[60:])
    assert rig.out['pose_with_covariance'][-1].pose.pose.position.z == pytest.approx(
        rig.fixes[-1].altitude, abs=0.1
    )
    assert all(rig.set(f'scale.{name}', 0.02).successful for name in ('gps', 'beidou'))
    rig.send(chunks, pause_s=0.01)
    rig.expect('settings', WARN, 'is 0.02 m but the residuals show')


@pytest.mark.parametrize(
    ('parameters', 'status', 'cause'),
    [
        ({'estimator': 'huber'}, 2, 'one of lqlc'),
        ({'nav_files': ['absent.nav']}, 1, 'absent.nav'),
        ({'input.topic': 'a b'}, 2, 'topic name'),
    ],
)
def test_a_bad_start_says_why(graph, parameters, status, cause):
    program = graph.start('lqlc_node', parameters)
    assert program.wait(60) == status
    assert cause in program.output
    assert 'Traceback' not in program.output


def test_diagnostics_follow_a_receivers_life(graph, drive):
    rig, chunks = Rig(graph), chunks_of(drive.log)
    status = rig.expect('input', ERROR, 'no input on /ubx_stream')
    assert 'KumarRobotics' in status.message
    assert (status.name, bool(status.hardware_id)) == ('lqlc: input', True)
    rig.send([b'$GNGGA,,*00\r\n'], 0)
    rig.expect('input', ERROR, 'no RXM-RAWX')
    rig.set('input.timeout_s', 100)
    rig.send(chunks[:10])
    rig.expect(
        'navigation data',
        WARN,
        'still collecting ephemerides, which takes 30 s of clear signal (0 of',
    )
    rig.send(chunks[10:50])
    rig.expect('fix', OK)
    assert float(pairs(rig.expect('timing', OK))['processing_time_mean_ms']) > 0
    rig.set('elevation_mask_deg', 85)
    rig.send([chunks[50][:-1] + bytes([chunks[50][-1] ^ 1]), chunks[51]], 1)
    rig.expect('input', WARN, 'checksum errors (1 so far)')
    rig.expect('fix', ERROR, 'too few satellites')
    rig.set('input.timeout_s', 0.5)
    rig.expect('input', ERROR, 'stale data')
    rig.expect('fix', STALE)


def altered(chunk, change):
    """Give an epoch's bytes, with `change(signals)` in place of its RAWX's signals."""
    *subframes, (_, payload) = FrameScanner().feed(chunk)
    signals = change(np.frombuffer(payload[16:], RAWX_SIGNAL).copy())
    return b''.join(frame(*x) for x in (*subframes, (RAWX, payload[:16] + signals.tobytes())))


def test_a_reversed_doppler_is_named(graph, drive):
    def reverse(signals):
        signals['do_mes'] *= -1
        return signals

    rig = Rig(graph)
    rig.send([altered(chunk, reverse) for chunk in chunks_of(drive.log)[:60]])
    rig.expect('filter', WARN, 'Doppler shifts do not fit')


def test_bad_measurements_never_stop_it(graph, drive):
    rig, chunks = Rig(graph), chunks_of(drive.log)
    rig.send(chunks[:50])

    def filled(value):
        def change(signals):
            signals['pr_mes'] = signals['do_mes'] = signals['cp_mes'] = value
            return signals

        return change

    wild = [altered(chunks[50 + n], filled(value)) for n, value in enumerate((np.nan, 0.0, np.inf))]
    rig.send([*wild, altered(chunks[53], lambda signals: signals[[0] * len(signals)])])
    rig.send(
        [chunks[55], chunks[55], chunks[54], frame(RAWX, b'\xff' * 11 + bytes(5)), *chunks[56:]], 66
    )
    assert [fix.status.status for fix in rig.fixes[49:56]] == [0, -1, -1, -1, -1, 0, -1]
    assert_same_fixes(fixes_m(rig.fixes[56:]), solve(read(drive.log)).fix.ecef_m[56:])
    assert rig.program.stop() == 0


def test_under_overload_it_says_so_and_stays_current(graph, lqlc, tmp_path):
    lqlc('simulate', '--duration', 1500, '-o', tmp_path / 'long.ubx')
    rig = Rig(graph, {'input.max_lag_s': 0.05, 'stamp_source': 'gnss'})
    data = (tmp_path / 'long.ubx').read_bytes()
    rig.send([data[at : at + 60_000] for at in range(0, len(data), 60_000)], 1)
    graph.wait(
        lambda: abs(stamp_ns(rig.fixes[-1].header.stamp) / 1e9 - FIRST_EPOCH_UNIX_S - 1499) < 0.01
    )
    counts = pairs(rig.expect('timing', WARN, 'overloaded'))
    assert int(counts['epochs_solved']) + int(counts['epochs_skipped']) == 1500
    assert rig.fixes[-1].status.status == 0


@pytest.mark.parametrize('number', [signal.SIGINT, signal.SIGTERM])
def test_a_signal_ends_it_cleanly_and_a_restart_fixes_at_once(graph, drive, number):
    rig, chunks = Rig(graph), chunks_of(drive.log)
    rig.send(chunks[:50])
    rig.program.send_signal(number)
    assert rig.program.stop(number) == 0  # the second signal arrives during the shutdown
    assert 'Traceback' not in rig.program.output
    graph.wait(lambda: not graph.node.count_publishers('/lqlc/datum'))
    again = Rig(graph)
    again.send(chunks[50:51])
    assert again.fixes[0].status.status == 0


@pytest.mark.parametrize('fault', ['damaged', 'stale', 'not saved'])
def test_a_cache_fault_costs_a_warning(graph, drive, fault):
    path, robots = graph.home / 'lqlc' / 'navigation.json', simulated(week=2400)[1]
    if fault == 'not saved':
        graph.home.mkdir()
        path.parent.write_text('a file where the folder should be')
    else:
        save_cache(path, robots)
    if fault == 'damaged':
        path.write_bytes(path.read_bytes()[:500])
    rig = Rig(graph)
    rig.send(chunks_of(drive.log))
    assert rig.program.stop() == 0
    assert any('WARN' in line and fault in line for line in rig.program.output.splitlines())
    assert_same_fixes(fixes_m(rig.fixes), solve(read(drive.log)).fix.ecef_m)
    if fault == 'stale':
        assert set(robots) < set(load_cache(path))


def test_navigation_files_give_a_fix_on_the_first_epoch(graph, f9p_log):
    files = sorted(f9p_log.parent.glob('hksc300c.25?'))
    rig = Rig(graph, {'nav_files': list(map(str, files))})
    rig.send(chunks_of(f9p_log)[:5])
    expected = solve(read(f9p_log), [record for path in files for record in read(path)])
    assert expected.fix.has_fix[0]
    assert_same_fixes(fixes_m(rig.fixes), expected.fix.ecef_m[:5])


def test_empty_lists_as_ros2_param_dump_writes_them(graph, drive, tmp_path):
    (tmp_path / 'dump.yaml').write_text(
        '/lqlc:\n  ros__parameters:\n    datum: []\n    nav_files: []\n    estimator: nlos\n'
    )
    rig = Rig(graph, {}, '--params-file', tmp_path / 'dump.yaml')
    assert rig.get('estimator').string_value == 'nlos'
    assert 'cannot be deleted' in rig.set('datum', None).reason
    rig.send(chunks_of(drive.log)[:45])
    assert rig.fixes[-1].status.status == 0


def test_the_nodes_take_rclpys_options_and_share_a_process(graph, drive, tmp_path):
    from rclpy.executors import SingleThreadedExecutor
    from rclpy.parameter import Parameter

    from lqlc_ros.ros.node import LqlcNode
    from lqlc_ros.ros.source import SourceNode

    def make(kind, *name, **values):
        overrides = [Parameter(key.replace('__', '.'), value=x) for key, x in values.items()]
        return kind(*name, namespace='/robot', parameter_overrides=overrides, context=context)

    context = graph.node.context
    fixes = graph.listen('/robot/gnss/fix', 'sensor_msgs/msg/NavSatFix')
    cache = tmp_path / 'cache.json'
    nodes = [
        make(LqlcNode, 'gnss', frame_id='antenna', cache__file=str(cache), input__max_lag_s=60),
        make(SourceNode, file=str(drive.log), rate=100),
    ]
    executor = SingleThreadedExecutor(context=context)
    for node in nodes:
        executor.add_node(node)
    try:
        graph.wait(lambda: executor.spin_once(0.01) or len(fixes) == 120)
    finally:
        executor.shutdown()
        for node in nodes:
            node.destroy_node()
    assert {fix.header.frame_id for fix in fixes} == {'antenna'}
    assert_same_fixes(fixes_m(fixes), solve(read(drive.log)).fix.ecef_m)
    assert cache.exists()
