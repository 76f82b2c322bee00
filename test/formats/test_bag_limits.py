# SPDX-License-Identifier: Apache-2.0
"""Compressed bags read like plain ones, unless they expand without bound."""

import bz2
import struct

import lz4.frame
import numpy as np
import pytest
from rosbags import rosbag1, rosbag2
from rosbags.rosbag2 import storage_mcap
from rosbags.typesys import Stores, get_typestore

from lqlc_ros.formats.bags import chunks
from lqlc_ros.formats.bags.chunks import ExpansionError, expand, zstd

PACKERS = {'zstd': zstd.compress, 'lz4': lz4.frame.compress, 'bz2': bz2.compress}
KIND = 'std_msgs/msg/UInt8MultiArray'


def write(path, payload, packing):
    """Record one message of bytes, with rosbags' own compression."""
    if packing in ('BZ2', 'LZ4'):
        store, writer = get_typestore(Stores.ROS1_NOETIC), rosbag1.Writer(path)
        writer.set_compression(rosbag1.Writer.CompressionFormat[packing])
    else:
        store, writer = (
            get_typestore(Stores.ROS2_JAZZY),
            rosbag2.Writer(path, version=8, storage_plugin=rosbag2.StoragePlugin.MCAP),
        )
        writer.set_compression(rosbag2.CompressionMode[packing], rosbag2.CompressionFormat.ZSTD)
    layout = store.types['std_msgs/msg/MultiArrayLayout']([], 0)
    serialise = store.serialize_ros1 if packing in ('BZ2', 'LZ4') else store.serialize_cdr
    with writer:
        connection = writer.add_connection('/ubx_stream', KIND, typestore=store)
        writer.write(
            connection,
            10**9,
            serialise(store.types[KIND](layout, np.frombuffer(payload, np.uint8)), KIND),
        )
    return next(path.glob('*.mcap*')) if path.is_dir() else path


@pytest.mark.parametrize('packing', ['STORAGE', 'MESSAGE', 'FILE', 'BZ2', 'LZ4'])
def test_a_sound_bag_reads(lqlc, drive, tmp_path, packing):
    path = write(tmp_path / 'bag', drive.log.read_bytes(), packing)
    assert lqlc('solve', path).out == lqlc('solve', drive.log).out


@pytest.mark.parametrize('is_cut', [False, True])
@pytest.mark.parametrize(
    ('packing', 'cause'),
    [('STORAGE', 'in a chunk of'), ('BZ2', 'in a chunk of'), ('LZ4', 'in a chunk of'), ('MESSAGE', 'in a message on /ubx_stream'), ('FILE', 'more than 200 times')],
)  # fmt: skip
def test_a_bomb_is_refused(lqlc, tmp_path, monkeypatch, packing, cause, is_cut):
    monkeypatch.setattr(chunks, '_BLANK_BYTES', 1 << 20)  # so that a small one will do
    path, theirs = (
        write(tmp_path / 'bag', bytes(20 << 20), packing),
        dict(storage_mcap.DECOMPRESSORS),
    )
    if is_cut:  # which takes the index, so the chunks are salvaged
        path.write_bytes(path.read_bytes()[:-10])
    result = lqlc('solve', path)
    assert result.status == 1
    assert cause in result.err
    assert 'expand' in result.err
    assert theirs == storage_mcap.DECOMPRESSORS


def test_a_chunk_that_understates_its_size_is_stopped_too(lqlc, tmp_path):
    size = 80 << 20
    path = write(tmp_path / 'bag', bytes(size), 'STORAGE')
    data = path.read_bytes()
    stated = next(x for n in range(size, size + 4000) if data.count(x := struct.pack('<Q', n)) == 2)
    path.write_bytes(data.replace(stated, struct.pack('<Q', 1000)))
    assert 'expand past 64 MiB' in lqlc('solve', path).err


@pytest.mark.parametrize('method', PACKERS)
def test_expansion_is_exact_up_to_the_limit_and_a_cut(method):
    data = np.random.default_rng(0).integers(0, 4, 1_200_000, np.uint8).tobytes()
    packed = PACKERS[method](data)
    assert expand(method, packed + packed, 2 * len(data)) == data + data
    assert data.startswith(part := expand(method, packed[:-2000]))
    assert len(part) > len(data) / 2
    with pytest.raises(ExpansionError):
        expand(method, packed, len(data) - 1)


def test_any_input_may_be_packed_with_zstd(lqlc, drive, tmp_path):
    (tmp_path / 'drive.ubx.zst').write_bytes(zstd.compress(drive.log.read_bytes()))
    assert lqlc('solve', tmp_path / 'drive.ubx.zst').out == lqlc('solve', drive.log).out
