# SPDX-License-Identifier: Apache-2.0
"""The ways to install, each used from outside the checkout."""

import subprocess
import sys
import venv
from itertools import islice

import pytest
from helpers import assert_same_fixes, csv_ecef, csv_rows, distance_m, ecef, lacks
from message_packages import colcon
from node_rig import fixes_m

from benchmarks.robot import IMU_PARAMETERS, PARAMETERS, Robot, imu_samples, wheel_samples
from lqlc_ros.messages.parts import NAV_SAT_FIX
from lqlc_ros.messages.vehicle import VEHICLE_TOPICS
from lqlc_ros.simulation.base import simulate_base
from lqlc_ros.simulation.drive import Scenario, simulate

pytestmark = pytest.mark.release


def use_everything(graph, programs):
    def run(*arguments):
        command = [programs / 'lqlc', *arguments]
        return subprocess.check_output(command, env=graph.environment, cwd=graph.folder, text=True)

    run('simulate', '--duration', '60', '-o', 'drive.ubx')
    assert '60 matched' in run(
        'evaluate', 'drive.ubx', '--truth', 'drive.truth.csv', '-o', 'report.html'
    )
    aids = '--base', 'drive.base.rtcm3', '--odometry', 'drive.odometry.csv'
    last = csv_rows(run('solve', 'drive.ubx', *aids))[-1]
    assert last['mode'] == 'fixed'
    assert float(last['heading_sd_deg']) < 2
    truth = csv_rows((graph.folder / 'drive.truth.csv').read_text())
    rows = (f'{x["gps_week"]},{x["gps_tow_s"]},{x["heading_deg"]}\n' for x in truth)
    (graph.folder / 'heading.csv').write_text(''.join(['gps_week,gps_tow_s,heading_deg\n', *rows]))
    others = '--imu', 'drive.imu.csv', '--heading', 'heading.csv', '--smoothed'
    assert float(csv_rows(run('solve', 'drive.ubx', *others))[-1]['roll_sd_deg']) < 2
    assert 'Nothing needs mending' in run('check', 'drive.ubx', *aids)
    fixes = graph.listen('/lqlc/fix', NAV_SAT_FIX)
    node = graph.run(programs / 'lqlc_node')
    graph.wait_for_node()
    graph.run(programs / 'ubx_source', '--ros-args', '-p', 'file:=drive.ubx', '-p', 'rate:=50')
    graph.wait(lambda: len(fixes) == 60)
    assert_same_fixes(fixes_m(fixes), csv_ecef(run('solve', 'drive.ubx')))
    assert node.stop() == 0
    assert last_vehicle_pose(graph, programs, has_imu=False).covariance[21] > 1
    # The roll's variance, which only an IMU tells.
    assert last_vehicle_pose(graph, programs, has_imu=True).covariance[21] < 0.001


def last_vehicle_pose(graph, programs, *, has_imu):
    graph.wait(lambda: not graph.node.count_publishers('/lqlc/datum'))
    scenario = Scenario(duration_s=60, imu_rate_hz=50)
    robot = Robot(graph, scenario, has_imu=has_imu)
    wheels, felt = wheel_samples(scenario, 10), imu_samples(scenario)
    fixes = graph.listen('/lqlc/filtered/fix', NAV_SAT_FIX)
    headings = graph.listen('/lqlc/heading', VEHICLE_TOPICS['heading'])
    poses = graph.listen('/lqlc/vehicle/odometry', VEHICLE_TOPICS['vehicle/odometry'])
    parameters = PARAMETERS | (IMU_PARAMETERS if has_imu else {}) | {'pose_rate_hz': 5}
    flags = [part for name, value in parameters.items() for part in ('-p', f'{name}:={value}')]
    node = graph.run(programs / 'lqlc_node', '--ros-args', *flags)
    robot.wait_for_node()
    seconds = zip(simulate(scenario), simulate_base(scenario), strict=True)
    for count, ((data, truth), rtcm) in enumerate(seconds, 1):  # noqa: B007
        robot.send_corrections(rtcm)
        robot.send_epoch(data)
        for sample in islice(wheels, 10):
            robot.send_wheels(*sample)
            for values in islice(felt, 5 * has_imu):
                robot.send_imu(*values)
        graph.wait(lambda: len(fixes) == count)  # noqa: B023
    assert distance_m(fixes_m(fixes[-1:]), ecef([truth.split(',')[2:5]])) < 0.05
    assert headings
    assert node.stop() == 0
    return poses[-1].pose


@pytest.mark.parametrize('options', [[], ['--symlink-install']])
def test_colcon_build(graph, build, options):
    workspace = build(*options)
    workspace.enter(graph)
    programs = workspace.prefix / 'lib' / 'lqlc_ros'
    assert str(programs) in workspace.environment['PATH'].split(':')
    use_everything(graph, programs)


def test_colcon_test(workspace):
    # A part of the suite, since the whole of it is what is running now.
    colcon(
        workspace.folder,
        'test',
        '--return-code-on-test-failure',
        '--pytest-args',
        '-k',
        'test_store or test_docs',
    )
    assert ' 0 errors, 0 failures, 0 skipped' in colcon(workspace.folder, 'test-result', '--all')


@pytest.mark.parametrize('route', ['wheel', 'git'])
def test_pip_install(graph, copy_source, clean_environment, tmp_path, route):
    if sys.version_info >= (3, 14):
        lacks('there are no ROS wheels for this Python')
    source, python = copy_source(tmp_path / 'source'), tmp_path / 'venv' / 'bin' / 'python'
    venv.create(tmp_path / 'venv', with_pip=True, symlinks=True)

    def run(*command):
        result = subprocess.run(
            command, cwd=source, env=clean_environment, capture_output=True, text=True, check=False
        )
        assert result.returncode == 0, result.stderr

    if route == 'wheel':
        run(python, '-m', 'pip', 'wheel', '--no-deps', '-w', tmp_path, '.')
        url = next(tmp_path.glob('lqlc_ros-*.whl')).as_uri()
    else:
        run('git', 'init')
        run('git', 'add', '.')
        run(
            'git',
            '-c',
            'user.name=test',
            '-c',
            'user.email=test@example.invalid',
            'commit',
            '-m',
            'Copy',
        )
        url = f'git+file://localhost{source}'
    run(python, '-m', 'pip', 'install', f'lqlc_ros[eval,ros-wheels] @ {url}')
    source.rename(tmp_path / 'gone')
    graph.environment = {
        **clean_environment,
        **{k: graph.environment[k] for k in ('ROS_DOMAIN_ID', 'ROS_HOME')},
    }
    use_everything(graph, python.parent)
