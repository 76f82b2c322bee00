# SPDX-License-Identifier: Apache-2.0
"""The navigation cache."""

import json
import subprocess
import sys
import textwrap
from pathlib import Path

import pytest
from helpers import simulated

from benchmarks.data_sets import ROOT
from lqlc_ros import LqlcError, read
from lqlc_ros.engine import navigation_in
from lqlc_ros.files.cache import VERSION, load_cache, save_cache
from lqlc_ros.gnss.ephemeris import GlonassEphemeris, KeplerEphemeris, Klobuchar


@pytest.mark.parametrize(
    'log', ['ubx-japan-5gnss/20230919-114418.ubx', 'ubx-walk-4hz-rtk/gnss_1730.ubx']
)
def test_real_records_come_back_exactly(data, log, tmp_path):
    records = set(navigation_in(read(data / log)))
    save_cache(tmp_path / 'cache', records)
    assert set(load_cache(tmp_path / 'cache')) == records


def test_version_1_opens_whole():
    records = load_cache(Path(__file__).with_name('cache_version_1.json'))
    assert [type(record) for record in records] == [KeplerEphemeris, GlonassEphemeris, Klobuchar]
    assert (records[1].channel, records[2].model) == (-4, 'gps')


def test_version_1_loses_no_value_when_it_is_saved_again(tmp_path):
    text = Path(__file__).with_name('cache_version_1.json').read_text()
    (tmp_path / 'cache').write_text(text)
    save_cache(tmp_path / 'cache', [])
    old, new = json.loads(text), json.loads((tmp_path / 'cache').read_text())
    assert (old['version'], new['version']) == (1, VERSION)
    assert all(a.items() <= b.items() for a, b in zip(old['records'], new['records'], strict=True))


def test_old_logs_do_not_displace_the_robots_data(tmp_path):
    robot = simulated(week=2400)[1]
    for records in (robot, *(simulated(week=week)[1] for week in (2100, 2200, 2300))):
        save_cache(tmp_path / 'cache', records)
    assert set(robot) <= set(load_cache(tmp_path / 'cache'))
    assert len(load_cache(tmp_path / 'cache')) <= 4 * len(robot)


def test_a_changed_digit_is_noticed_and_the_next_save_heals(tmp_path):
    path, records = tmp_path / 'cache', simulated()[1]
    save_cache(path, records)
    path.write_text(path.read_text().replace('"i0_rad": 0.9', '"i0_rad": 0.8', 1))
    with pytest.raises(LqlcError, match='damaged'):
        load_cache(path)
    save_cache(path, records)
    assert set(load_cache(path)) == set(records)


def test_a_later_releases_cache_is_left_alone(tmp_path):
    text = json.dumps({'format': 'lqlc_ros navigation cache', 'version': VERSION + 1})
    (tmp_path / 'cache').write_text(text)
    with pytest.raises(LqlcError, match='later release'):
        save_cache(tmp_path / 'cache', simulated()[1])
    assert (tmp_path / 'cache').read_text() == text


def test_a_kill_during_a_write_loses_nothing(tmp_path):
    path, records = tmp_path / 'cache', simulated()[1]
    save_cache(path, records)
    # The kernel kills the writer when its file reaches 2000 bytes.
    code = """
        import pathlib, resource, signal, sys
        from lqlc_ros.files.cache import load_cache, save_cache
        path = pathlib.Path(sys.argv[1])
        signal.signal(signal.SIGXFSZ, signal.SIG_DFL)
        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        resource.setrlimit(resource.RLIMIT_FSIZE, (2000, 2000))
        save_cache(path, load_cache(path))
    """
    assert (
        subprocess.run(
            [sys.executable, '-c', textwrap.dedent(code), path], cwd=ROOT, check=False
        ).returncode
        < 0
    )
    assert [x.stat().st_size for x in tmp_path.glob('.lqlc-*/*')] == [2000]
    assert set(load_cache(path)) == set(records)
