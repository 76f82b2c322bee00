# SPDX-License-Identifier: Apache-2.0
"""The docs and shipped files stay in step with the code."""

import re
import shlex
from xml.etree import ElementTree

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
    exec(re.search(r'```python\n(.*?)```', page('python.md'), re.DOTALL)[1], {})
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
