# SPDX-License-Identifier: Apache-2.0
"""The docs and shipped files stay in step with the code."""

import re
import shlex
from xml.etree import ElementTree

import numpy as np
import pytest

import lqlc_ros
from benchmarks.data_sets import ROOT
from lqlc_ros.estimation.results import OUTCOME_NAMES
from lqlc_ros.files.parameter_files import read_parameter_file
from lqlc_ros.messages.builder import TOPICS
from scripts import parameter_docs
from scripts.doc_tables import markdown
from scripts.headline import headline


def page(name):
    return (ROOT / 'docs' / name).read_text()


def test_parameters_are_documented_as_declared():
    hint = 'run python -m scripts.parameter_docs --write'
    assert all(
        markdown(rows) in page('parameters.md') for rows in parameter_docs.tables().values()
    ), hint
    assert (ROOT / 'config' / 'default.yaml').read_text() == parameter_docs.default_file(), hint


def test_the_readmes_figures_are_those_of_the_docs():
    assert markdown(headline()) in (ROOT / 'README.md').read_text(), (
        'run python -m scripts.headline --write'
    )


def test_shipped_parameter_files_load():
    default, paper, urban = (
        lqlc_ros.Settings().updated(read_parameter_file(ROOT / 'config' / f'{name}.yaml'))
        for name in ('default', 'paper', 'urban')
    )
    assert default == lqlc_ros.Settings()
    assert (paper.scale_model, paper.scale_beidou, urban.estimator) == ('constant', 9.52, 'nlos')


@pytest.mark.parametrize('name', ['mower', 'car', 'drone'])
def test_a_vehicles_file_loads_also_with_its_suggestions(name, tmp_path):
    text = (ROOT / 'config' / f'{name}.yaml').read_text()
    (path := tmp_path / 'own.yaml').write_text(re.sub(r'# ([a-z_.]+: )', r'\1', text))
    shipped, own = (
        lqlc_ros.Settings().updated(read_parameter_file(x))
        for x in (ROOT / 'config' / f'{name}.yaml', path)
    )
    assert shipped.vehicle_type == ('free' if name == 'drone' else 'wheeled')
    assert (shipped.calibration_file, own.calibration_file) == ('', f'~/.ros/lqlc/{name}.json')


def test_the_docs_launch_commands_use_arguments_that_exist():
    for path in [ROOT / 'README.md', *(ROOT / 'docs').glob('*.md')]:
        text = path.read_text().replace('\\\n', '')
        for name, rest in re.findall(r'ros2 launch lqlc_ros (\S+\.xml)([^\n`]*)', text):
            # A file hands its arguments on to those that it includes.
            source = (ROOT / 'launch' / name).read_text()
            included = re.findall(r'dirname\)/(\S+\.xml)', source)
            source += ''.join((ROOT / 'launch' / x).read_text() for x in included)
            assert all(f'<arg name="{x}"' in source for x in re.findall(r'(\w+):=', rest)), path


def test_topics_and_outcomes_are_documented():
    assert all(
        f'`~/{topic}` | `{kind.replace("/msg", "")}`' in page('node.md')
        for topic, kind in TOPICS.items()
    )
    assert all(f'| `{name}` |' in page('node.md') for name in OUTCOME_NAMES)


def test_the_examples_run(lqlc, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    for name in ('command-line.md', 'rtk.md'):
        for line in re.search(r'```bash\n(.*?)```', page(name), re.DOTALL)[1].splitlines():
            assert lqlc(*shlex.split(line)[1:]).status == 0, line
    fixes, poses = re.findall(r'```python\n(.*?)```', page('python.md'), re.DOTALL)
    exec(poses, {})
    table = np.loadtxt(capsys.readouterr().out.splitlines())
    assert len(table) > 250 * 50
    assert table[:, 3].mean() == pytest.approx(7, abs=0.5)
    assert np.unique((table[:, 2] / 90).round() % 4).tolist() == [0, 1, 2, 3]  # round the block
    exec(fixes, {})
    lines = capsys.readouterr().out.splitlines()
    assert len(lines) == 300
    assert [float(word) for word in lines[0].split()[:2]] == pytest.approx([22.3, 114.17], abs=1e-4)


def test_links_lead_somewhere():
    for path in [*ROOT.glob('*.md'), *(ROOT / 'docs').glob('*.md')]:
        for name, anchor in re.findall(r'\]\(([^)#]*)#?([^)]*)\)', path.read_text()):
            target = path.parent / (name or path.name)
            assert target.exists(), (path, name)
            if anchor:
                titles = re.findall(r'^#+ (.*)', target.read_text().lower(), re.MULTILINE)
                assert anchor in [re.sub(r'[^\w -]', '', x).replace(' ', '-') for x in titles], path


def test_one_version_everywhere():
    assert ElementTree.parse(ROOT / 'package.xml').findtext('version') == lqlc_ros.__version__
    assert f"version='{lqlc_ros.__version__}'" in (ROOT / 'setup.py').read_text()
