# SPDX-License-Identifier: Apache-2.0
"""The launch files, checked against the built package and run where `ros2 launch` exists."""

import os
import re
import shutil
from itertools import cycle
from pathlib import Path
from xml.etree import ElementTree

import pytest
import yaml
from helpers import assert_same_fixes, solve
from node_rig import chunks_of, fixes_m
from simulated_receiver import SimulatedReceiver

from benchmarks.data_sets import ROOT
from lqlc_ros import Settings, read
from lqlc_ros.files.parameter_files import read_parameter_file
from lqlc_ros.messages.parts import NAV_SAT_FIX
from lqlc_ros.settings import SourceSettings

pytestmark = pytest.mark.ros

NAMES = sorted(path.name for path in (ROOT / 'launch').iterdir())
OURS = {'lqlc_node': Settings(), 'ubx_source': SourceSettings()}
THEIRS = {
    'ublox_dgnss_node': {'ublox_dgnss_node'},
    'robot_localization': {'ekf_node', 'navsat_transform_node'},
}


@pytest.mark.parametrize('name', NAMES)
def test_programs_parameters_and_files_exist(workspace, name):
    share = workspace.prefix / 'share' / 'lqlc_ros'
    launch = ElementTree.parse(share / 'launch' / name).getroot()
    defaults = {arg.get('name'): arg.get('default', 'required') for arg in launch.iter('arg')}
    assert {'namespace', 'params_file'} <= defaults.keys()
    assert (
        set(re.findall(r'\$\(var (\w+)\)', ElementTree.tostring(launch, 'unicode')))
        == defaults.keys()
    )

    def resolve(text):
        text = re.sub(r'\$\(var (\w+)\)', lambda match: defaults[match[1]], text)
        return text.replace('$(find-pkg-share lqlc_ros)', str(share))

    for node in launch.iter('node'):
        assert node.get('namespace') == '$(var namespace)'
        files = [Path(resolve(x.get('from'))) for x in node.iter('param') if x.get('from')]
        if node.get('pkg') == 'lqlc_ros':
            assert os.access(workspace.prefix / 'lib' / 'lqlc_ros' / node.get('exec'), os.X_OK)
            values = {
                x.get('name'): yaml.safe_load(resolve(x.get('value')))
                for x in node.iter('param')
                if x.get('name')
            }
            values.pop('use_sim_time', None)
            for given in (values, *map(read_parameter_file, files)):
                OURS[node.get('exec')].updated(given)
        else:
            assert node.get('exec') in THEIRS[node.get('pkg')]
            assert all(
                {'/**', f'/**/{node.get("name")}'} & yaml.safe_load(x.read_text()).keys()
                for x in files
            )


def launch(graph, workspace, name, *arguments):
    workspace.enter(graph)
    if not shutil.which('ros2', path=graph.environment['PATH']):
        pytest.skip('the ros2 command is not installed')
    pytest.importorskip('launch_ros')
    fixes = graph.listen('/robot/lqlc/fix', NAV_SAT_FIX)
    return graph.run(
        'ros2', 'launch', 'lqlc_ros', f'{name}.launch.xml', 'namespace:=robot', *arguments
    ), fixes


@pytest.mark.parametrize('name', NAMES)
def test_ros2_launch_parses_it(graph, workspace, name):
    program, _ = launch(graph, workspace, name.removesuffix('.launch.xml'), '--show-args')
    assert program.wait(60) == 0
    assert "'params_file'" in program.output


def test_replay_runs(graph, workspace, drive):
    program, fixes = launch(
        graph,
        workspace,
        'replay',
        f'file:={drive.log}',
        'rate:=20',
        f'params_file:={ROOT}/config/urban.yaml',
    )
    expected_m = solve(read(drive.log), estimator='nlos').fix.ecef_m
    graph.wait(lambda: 'finished cleanly' in program.output)
    graph.spin(2)
    # The replay waits for the node, not for us, so we may have missed its start.
    assert len(fixes) > 20
    assert_same_fixes(fixes_m(fixes), expected_m[-len(fixes) :])


def test_serial_runs(graph, workspace, drive, tmp_path):
    receiver = SimulatedReceiver('serial', tmp_path, cycle(chunks_of(drive.log)))
    try:
        _, fixes = launch(
            graph,
            workspace,
            'serial',
            f'port:={receiver.parameters["port"]}',
            'measurement_rate_hz:=5',
        )
        graph.wait(lambda: any(fix.status.status == 0 for fix in fixes))
    finally:
        receiver.unplug()
    assert receiver.commands[0].CFG_RATE_MEAS == 200


def test_the_node_alone_runs(graph, workspace, drive):
    _, fixes = launch(graph, workspace, 'lqlc')
    graph.wait_for_node('/robot/lqlc')
    graph.start('ubx_source', {'file': str(drive.log), 'rate': 50}, '-r', '__ns:=/robot')
    graph.wait(lambda: len(fixes) == 120)
    assert fixes[-1].status.status == 0
