# SPDX-License-Identifier: Apache-2.0
"""Packed files read like plain ones, within the limit."""

import bz2
import gzip
import io
import lzma
import zipfile
from random import Random

import pytest
from helpers import need

from lqlc_ros import LqlcError
from lqlc_ros.files.streams import read_chunks


def zipped(**files):
    with zipfile.ZipFile(buffer := io.BytesIO(), 'w', zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return buffer.getvalue()


PACKERS = {
    'gzip': gzip.compress,
    'bzip2': bz2.compress,
    'xz': lambda data: lzma.compress(data, preset=0),
    'compress': lambda data: need('ncompress').compress(data),
    'zip': lambda data: zipped(**{'day/log': data, '__MACOSX/day/._log': b'finder'}),
    'gzip in zip': lambda data: zipped(log=gzip.compress(data)),
}


@pytest.mark.parametrize('kind', PACKERS)
def test_a_log_and_its_truth_read_the_same(lqlc, drive, tmp_path, kind):
    for path in drive:
        (tmp_path / path.name).write_bytes(PACKERS[kind](path.read_bytes()))
    plain, packed = (
        lqlc('evaluate', folder / drive.log.name, '--truth', folder / drive.truth.name)
        for folder in (drive.log.parent, tmp_path)
    )
    assert (packed.status, packed.err) == (
        0,
        plain.err.replace(str(drive.log.parent), str(tmp_path)),
    )
    assert packed.out.splitlines()[3:] == plain.out.splitlines()[3:]


@pytest.mark.parametrize('kind', ['compress', 'bzip2', 'zip'])
def test_hatanaka_files_as_station_archives_serve_them(lqlc, data, tmp_path, kind):
    stem = data / 'rinex-samples' / 'KMS300DNK_R_20221591000_01H'
    plain = [stem.with_name(stem.name + end) for end in ('_30S_MO.crx', '_MN.rnx')]
    for path in plain:
        (tmp_path / path.name).write_bytes(PACKERS[kind](path.read_bytes()))
    result = lqlc('solve', *(tmp_path / path.name for path in plain))
    assert result.out == lqlc('solve', *plain).out
    assert '19 epochs, 19 fixes' in result.err


def test_a_zip_of_several_files(lqlc, data, tmp_path):
    folder, archive = data / 'field-cases' / 'truth', tmp_path / 'day.zip'
    files = {name: (folder / name).read_bytes() for name in ('a.obs', 'a.nav', 'ie.txt')}
    archive.write_bytes(zipped(**files))
    result = lqlc('solve', archive)
    assert result.out == lqlc('solve', folder / 'a.obs', folder / 'a.nav').out
    assert 'files not used: ie.txt' in result.err
    assert 'with one of: a.nav, a.obs, ie.txt' in lqlc('evaluate', archive, '--truth', archive).err
    assert '25 matched' in lqlc('evaluate', archive, '--truth', archive / 'ie.txt').out
    assert 'would change the input' in lqlc('solve', archive / 'a.obs', '-o', archive).err


def test_a_zipped_bag_folder(lqlc, drive, tmp_path):
    lqlc('convert', drive.log, '-o', tmp_path / 'bag')
    files = {f'bag/{path.name}': path.read_bytes() for path in (tmp_path / 'bag').iterdir()}
    (tmp_path / 'bag.zip').write_bytes(zipped(**files))
    assert lqlc('solve', tmp_path / 'bag.zip').out == lqlc('solve', drive.log).out


@pytest.mark.parametrize('kind', PACKERS)
def test_the_expansion_limit(tmp_path, kind):
    (tmp_path / 'bomb').write_bytes(PACKERS[kind](bytes(60 << 20)))
    with pytest.raises(LqlcError, match='expands more than 200 times'):
        sum(map(len, read_chunks(tmp_path / 'bomb')))


@pytest.mark.parametrize('kind', ['gzip', 'xz', 'bzip2'])
def test_a_cut_archive_gives_what_came_before(drive, tmp_path, caplog, kind):
    content = drive.log.read_bytes() + Random(0).randbytes(1_500_000)
    packed = PACKERS[kind](content)
    (tmp_path / 'cut').write_bytes(packed[: len(packed) * 3 // 4])
    part = b''.join(read_chunks(tmp_path / 'cut'))
    assert len(part) > len(content) / 4
    assert content.startswith(part)
    assert 'cut short' in caplog.text


@pytest.mark.parametrize(
    ('content', 'cause'),
    [
        (zipped(log=b'x' * 1000)[:60], 'cut or damaged zip'),
        (zipped(**{'[Content_Types].xml': b'', 'xl/workbook.xml': b''}), 'Save it as CSV'),
        (zipped(a=b'text', b=b'more text'), 'holds no UBX log'),
        (b'7z\xbc\xaf\x27\x1c' + bytes(30), '7-Zip'),
        (bytes(257) + b'ustar' + b'3.04 O RINEX VERSION / TYPE'.rjust(300), 'tar archive'),
    ],
    ids=range(5),
)
def test_what_cannot_be_unpacked_says_why(lqlc, tmp_path, content, cause):
    (tmp_path / 'file').write_bytes(content)
    result = lqlc('solve', tmp_path / 'file')
    assert (result.status, cause in result.err) == (1, True)
