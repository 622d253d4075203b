"""Our own reading of chunks, against h5py's and Zarr's. The data are synthetic."""

import zlib

import h5py
import numcodecs
import numpy as np
import pytest
import zarr
from zarr.codecs import BloscCodec, BytesCodec, Crc32cCodec, GzipCodec, TransposeCodec

from etcloud import EtcloudError, read
from etcloud.remote.clients import client_for
from etcloud.remote.logins import Login
from etcloud.remote.zarr_store import ABSENT, TaggedStore
from etcloud.sources.formats import hdf5_chunks, zarr_chunks
from etcloud.sources.formats.hdf5_chunks import Datasets
from etcloud.sources.formats.zarr_chunks import StreamedArray
from etcloud.sources.options import ReadOptions
from etcloud.sources.source import open_source
from tests.remote.servers import Gated, contents, product

SHAPE, CHUNKS = (23, 10, 14), (5, 4, 14)


def indexes():
    rng = np.random.default_rng(0)

    def along(size):
        first, last = np.sort(rng.integers(0, size, 2)).tolist()
        return first if rng.random() < 0.2 else slice(first, last + 1, rng.choice([1, 1, 2, 7]))

    yield from ((slice(None),) * 3, (slice(5, 10), slice(4), slice(None)), (slice(0), 1, 2))
    yield from (tuple(map(along, SHAPE)) for _ in range(25))


def same_bits(found, expected):
    assert (found.dtype, found.shape) == (expected.dtype, expected.shape)
    assert found.tobytes() == expected.tobytes()


def numbers(dtype):
    return np.random.default_rng(1).uniform(1, 120, SHAPE).astype(dtype)


@pytest.fixture
def small_chunks_too(monkeypatch):
    monkeypatch.setattr(hdf5_chunks, "_SMALL_CHUNK", 1)
    monkeypatch.setattr(hdf5_chunks, "_FEW_VALUES", 9)


@pytest.mark.parametrize("dtype", ["<f4", ">f4", "<i4", "<f8", ">i2", "u1"])
@pytest.mark.parametrize(
    "filters", [{"shuffle": True}, {}, {"fletcher32": True}, {"compression": "lzf"}], ids=str
)
def test_hdf5_gives_what_h5py_does(tmp_path, small_chunks_too, dtype, filters):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        options = {"compression": "gzip", "chunks": (5, 4, 6), "fillvalue": 7} | filters
        stored = file.create_dataset("v", SHAPE, dtype, **options)
        stored[:15] = numbers(dtype)[:15]  # The rest stays unwritten.
        unfiltered = numbers(dtype)[:5, :4, :6].tobytes()
        stored.id.write_direct_chunk((5, 4, 6), unfiltered, filter_mask=0b11)
    with h5py.File(tmp_path / "a.h5") as file:
        ours = Datasets(file)["v"]
        assert isinstance(ours, h5py.Dataset) == bool(filters.keys() - {"shuffle"})
        for index in indexes():
            same_bits(np.asarray(ours[index]), np.asarray(file["v"][index]))


@pytest.mark.parametrize("damage", ["flipped", "checksum", "cut"])
def test_a_damaged_hdf5_chunk_is_an_error(tmp_path, small_chunks_too, damage):
    encoding = {"et": {"zlib": True, "shuffle": True, "chunksizes": (1, 4, 6)}}
    product().to_netcdf(path := tmp_path / "et.nc", engine="h5netcdf", encoding=encoding)
    with h5py.File(path, "r+") as file:
        packed = bytearray(file["et"].id.read_direct_chunk((2, 0, 0))[1])
        packed[-1 if damage == "checksum" else 20] ^= damage != "cut"
        file["et"].id.write_direct_chunk((2, 0, 0), packed[: -9 if damage == "cut" else None])
    with pytest.raises(EtcloudError, match=r"et.nc cannot be read .* fetch it again"):
        read(path).load()


def test_an_hdf5_chunk_that_inflates_to_too_little_is_an_error(tmp_path, small_chunks_too):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        stored = file.create_dataset("v", SHAPE, "f4", chunks=CHUNKS, compression="gzip")
        stored.id.write_direct_chunk((0, 0, 0), zlib.compress(b"1234"))
        with pytest.raises(ValueError, match="is damaged"):
            Datasets(file)["v"][0, 0, 0]


ZARR = {
    "zstd": ({}, True),
    "blosc": ({"compressors": [BloscCodec(cname="lz4"), Crc32cCodec()]}, True),
    "gzip": ({"compressors": GzipCodec(), "dtype": "i2"}, True),
    "bare": ({"compressors": None, "dtype": "u1"}, True),
    "two": ({"zarr_format": 2, "compressors": numcodecs.Blosc(), "fill_value": None}, True),
    "two, zlib": ({"zarr_format": 2, "compressors": numcodecs.Zlib(), "dtype": "f8"}, True),
    "two, by columns": ({"zarr_format": 2, "order": "F"}, False),
    "two, big-endian": ({"zarr_format": 2, "dtype": ">f4"}, False),
    "two, filtered": ({"zarr_format": 2, "filters": numcodecs.Delta("i4"), "dtype": "i4"}, False),
    "big-endian": ({"serializer": BytesCodec(endian="big")}, False),
    "transposed": ({"filters": TransposeCodec(order=(2, 1, 0))}, False),
    "checksum first": ({"compressors": [Crc32cCodec(), GzipCodec()]}, False),
    "shards": ({"shards": (10, 8, 14)}, False),
}


def write_array(folder, **options):
    options = {"dtype": "f4", "chunks": CHUNKS, "fill_value": 7} | options
    array = zarr.create_array(folder, name="v", shape=SHAPE, overwrite=True, **options)
    array[:15] = numbers(options["dtype"])[:15]
    return array


def streamed(url, zarr_format=3):
    store = TaggedStore(client_for(url, Login()), url)
    return store, StreamedArray(store, "v", zarr_format, "://" in url, zarr.Array.__getitem__)


@pytest.mark.parametrize(("options", "is_streamed"), ZARR.values(), ids=ZARR)
def test_zarr_gives_what_its_library_does(tmp_path, options, is_streamed):
    array = write_array(tmp_path, **options)
    assert zarr_chunks.is_streamed(array) == is_streamed
    _, ours = streamed(str(tmp_path), array.metadata.zarr_format)
    whole = array[...]
    for index in list(indexes())[: None if is_streamed else 2]:
        same_bits(np.asarray(ours[index]), np.asarray(whole[index]))


@pytest.mark.parametrize("kind", ["zstd", "blosc", "bare", "two"])
@pytest.mark.parametrize("damage", ["cut", "empty", "smaller"])
def test_a_damaged_zarr_chunk_is_an_error(tmp_path, kind, damage):
    array = write_array(tmp_path / "a", **ZARR[kind][0])
    write_array(tmp_path / "b", **ZARR[kind][0], chunks=(5, 4, 7))
    key = f"v/{array.metadata.encode_chunk_key((0, 0, 0))}"
    content = (tmp_path / ("b" if damage == "smaller" else "a") / key).read_bytes()
    (tmp_path / "a" / key).write_bytes(content[: {"cut": -8, "empty": 0}.get(damage)])
    with pytest.raises(ValueError, match=f"its chunk {key} is damaged"):
        streamed(str(tmp_path / "a"), array.metadata.zarr_format)[1][0, 0, 0]


@pytest.mark.parametrize("change", [{}, {"chunks": (4, 5, 14)}, {"dtype": "f8"}, {"fill_value": 3}])
def test_a_remote_array_is_read_by_its_present_metadata(tmp_path, monkeypatch, change):
    monkeypatch.setattr(zarr_chunks, "BYTES_UNDER_WAY", 10_000)
    with Gated({}) as server:
        for options in ({}, change):
            array = write_array(tmp_path, **options)
            server.objects.clear()
            server.objects.update(contents(tmp_path))
            store, ours = streamed(f"{server.url}/data")
            same_bits(ours[:, :, :], array[...])
            assert store.tags["v/c/4/0/0"] == ABSENT != store.tags["v/c/0/0/0"]


def test_a_plain_remote_source_asks_for_each_chunk_once(tmp_path):
    data = product(40, (8, 12))
    data.to_zarr(tmp_path, encoding={"et": {"chunks": (16, 4, 6)}}, zarr_format=2)
    with Gated(contents(tmp_path)) as server:
        source = open_source(ReadOptions(path=f"{server.url}/data"))
        server.requests.clear()
        np.testing.assert_array_equal(source.load().et, data.et)
        assert (server.chunk_requests(), len(server.requests)) == ({"et": 12}, 13)
