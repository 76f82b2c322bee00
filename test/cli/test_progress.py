# SPDX-License-Identifier: Apache-2.0
"""The share done and the time left, on a clock that ticks once at each look."""

import gzip
import itertools
import re
import zipfile
from types import SimpleNamespace

import numpy as np
import pytest

from lqlc_ros.cli import progress
from lqlc_ros.cli.progress import duration_text
from lqlc_ros.simulation.drive import Scenario, simulate


@pytest.fixture(scope='module')
def log(tmp_path_factory):
    path = tmp_path_factory.mktemp('progress') / 'drive.ubx'
    path.write_bytes(b''.join(data for data, _ in simulate(Scenario(duration_s=600))))
    return path


@pytest.mark.parametrize('form', ['plain', 'gzip', 'zip', 'two files', 'bag'])
def test_the_estimate_follows_the_work(lqlc, log, tmp_path, monkeypatch, form):
    data, paths = log.read_bytes(), [tmp_path / 'input']
    if form == 'bag':
        lqlc('convert', log, '--type', 'ubx_stream', '-o', paths[0])
    elif form == 'zip':
        with zipfile.ZipFile(paths[0], 'w') as archive:
            archive.writestr('a.txt', np.random.default_rng(0).bytes(len(data)))
            archive.writestr('b.ubx', data)
    elif form == 'two files':
        paths.append(tmp_path / 'rest')
        paths[0].write_bytes(data[: len(data) // 4])
        paths[1].write_bytes(data[len(data) // 4 :])
    else:
        paths[0].write_bytes(gzip.compress(data) if form == 'gzip' else data)
    ticks = itertools.count()
    monkeypatch.setattr(progress, 'time', SimpleNamespace(monotonic=lambda: next(ticks) / 50))
    monkeypatch.setattr('lqlc_ros.files.archives.CHUNK_BYTES', 2048)
    monkeypatch.setitem(progress.EVERY_S, False, 0.0)
    lines = lqlc('solve', *paths).err.splitlines()
    total_s, lines = next(ticks) / 50, [x for x in lines if re.match(r'\d+ epochs', x)]
    percent, left_s = map(
        int, re.search(r'; (\d+) %, about (\d+) s left', lines[len(lines) // 2]).groups()
    )
    assert percent == pytest.approx(50, abs=12)
    assert left_s == pytest.approx(total_s / 2, rel=0.4)


def test_durations():
    assert list(map(duration_text, (0.2, 99, 130, 7200))) == ['1 s', '99 s', '2 min', '2.0 h']
