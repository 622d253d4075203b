"""What identifying a file and reading a Zarr store ask of a server. The data are synthetic."""

import gzip
import hashlib
import os
import shutil

import fsspec
import pytest
import zarr
from numpy.testing import assert_array_equal

from etcloud import EtcloudError, read
from etcloud.sources.files.access import Storage, blaming
from etcloud.sources.options import ReadOptions
from etcloud.store.folder import Folder
from tests.remote.servers import contents, product


@pytest.fixture(params=["http", "s3"])
def reach(request, server):
    """The storage and the URL of a name on the server."""

    def reach(name):
        login = {"anonymous": True, "endpoint": server.url}
        url = f"s3://data/{name}" if request.param == "s3" else f"{server.url}/data/{name}"
        return Storage(ReadOptions(path=url, **login)), url

    return reach


def opened(store):
    return zarr.open_array(store, path="et", mode="r")


@pytest.mark.parametrize(
    ("name", "root"), [("two.zarr", ".zmetadata"), ("three", "zarr.json"), ("et.nc", "")]
)
def test_nothing_is_listed_to_identify_it(server, reach, name, root):
    storage, url = reach(name)
    assert storage.find() == [url]
    assert storage.identify(url).root == root
    assert len(server.requests) <= 2
    assert not server.listings


def test_a_chunk_takes_one_request_and_leaves_its_tag(server, reach):
    del server.objects["two.zarr/et/2.0.0"]
    storage, url = reach("two.zarr")
    array = opened(store := storage.store(url))
    server.requests.clear()
    assert_array_equal(array[1:3][0], product().et[1])
    assert [request.method for request in server.requests] == ["GET", "GET"]
    expected = hashlib.md5(server.objects["two.zarr/et/1.0.0"]).hexdigest()
    assert (store.tags["et/1.0.0"], store.tags["et/2.0.0"]) == (expected, "absent")
    server.requests.clear()
    assert storage.tags(url, store.tags) == store.tags
    assert {request.method for request in server.requests} == {"HEAD"}


def test_a_part_of_a_shard_is_read_by_ranges(server, reach):
    storage, url = reach("shards.zarr")
    assert_array_equal(opened(storage.store(url))[2], product().et[2])
    assert all("Range" in headers for _, path, headers in server.seen if "/c/" in path)


def test_tags_on_a_disk(folder, tmp_path):
    path = str(shutil.copytree(folder / "shards.zarr", tmp_path / "copy"))
    storage = Storage(ReadOptions(path=path))
    assert_array_equal(opened(store := storage.store(path))[2], product().et[2])
    assert storage.tags(path, store.tags) == store.tags
    os.utime(f"{path}/et/c/0/0/0", ns=(1, 1))
    assert storage.tags(path, store.tags) != store.tags


@pytest.mark.parametrize("fault", [400, 401, 403, 410, 429, 500, 204, "drop", "cut"])
def test_only_404_is_a_missing_chunk(server, reach, fault, monkeypatch):
    monkeypatch.setattr("etcloud.remote.retry.USUAL_SECONDS", 0.02)
    storage, url = reach("two.zarr")
    array = opened(storage.store(url))
    server.gate = lambda request: fault
    with pytest.raises(EtcloudError, match="cannot be read"), blaming(url):
        array[0]


@pytest.mark.parametrize("fault", [429, 502, "drop", "cut"])
def test_a_chunk_is_asked_for_again(server, reach, fault):
    storage, url = reach("two.zarr")
    array = opened(storage.store(url))
    server.seen.clear()
    server.gate = lambda request: None if server.seen[1:] else fault
    assert_array_equal(array[0], product().et[0])
    assert len(server.seen) == 2


@pytest.mark.parametrize("name", ["two.zarr", "three"])
def test_a_bucket_that_answers_403_for_what_it_does_not_have(server, reach, name):
    server.gate = lambda request: None if server.content(request.path) else 403
    storage, url = reach(name)
    assert storage.identify(url).root
    array = opened(storage.store(url))
    assert_array_equal(array[:], product().et)
    server.objects.clear()
    with pytest.raises(EtcloudError, match="chunk that was never written"), blaming(url):
        array[0]
    with pytest.raises(EtcloudError, match=r"access is denied.*Check the path too"), blaming(url):
        storage.identify(url)


def test_a_server_without_tags_or_head(server):
    server.etags, server.gate = False, lambda request: 405 if request.command == "HEAD" else None
    storage = Storage(ReadOptions(path=(home := f"{server.url}/data")))
    assert not storage.identify(f"{home}/et.nc").is_versioned
    assert storage.tags(f"{home}/two.zarr", ["et/0.0.0", "x"]) == {"et/0.0.0": "", "x": "absent"}


def test_a_pattern_on_the_web_follows_the_links_of_a_page(server):
    page = b'<a href="../">up</a> <a href="?C=N">sort</a> <a href="/data/et.nc">et.nc</a>'
    answer = 200, {"Content-Type": "text/html"}, page
    server.gate = lambda request: answer if request.path == "/data/" else None
    assert_array_equal(read(f"{server.url}/data/*").et, product().et)


def test_a_file_that_changes_while_it_is_read(server, monkeypatch):
    monkeypatch.setattr("etcloud.remote.stream.BLOCK_BYTES", 512)

    def change(request):
        server.objects["et.nc"] += b"!"

    server.gate = change
    with pytest.raises(EtcloudError, match="changed on the server"):
        read(f"{server.url}/data/et.nc").load()


def test_a_server_that_sends_parts_of_compressed_bytes(server):
    packed = gzip.compress(server.objects["et.nc"])

    def send(request):
        if "Range" not in request.headers:
            return 200, {"Content-Encoding": "gzip"}, packed
        headers = {"Content-Encoding": "gzip", "Content-Range": f"bytes 0-99/{len(packed)}"}
        return 206, headers, packed[:100]

    server.gate = send
    assert_array_equal(read(f"{server.url}/data/et.nc").et, product().et)


def as_first_released(url):
    """By fsspec's own file systems, as that release asked them."""
    system, path = fsspec.core.url_to_fs(url, use_listings_cache=False)
    if url.startswith("http"):
        asked = path if path.endswith(".nc") else f"{path}/.zgroup"
        found = {asked: system.info(asked)}
    else:
        found = system.find(path, detail=True) if system.isdir(path) else {path: system.info(path)}
    keys = ("size", "mtime", "ETag", "etag", "LastModified", "Last-Modified", "updated")
    facts = [(k[len(path) :], [str(v.get(key)) for key in keys]) for k, v in sorted(found.items())]
    return hashlib.sha256(repr((path.rpartition("/")[2], facts)).encode()).hexdigest()


@pytest.mark.parametrize("name", ["et.nc", "two.zarr"])
def test_former_versions(folder, server, s3, name):
    Folder("s3://results/former").write(contents(folder))
    for home in (folder, f"{server.url}/data", "s3://results/former"):
        url = f"{home}/{name}"
        assert Storage(ReadOptions(path=url)).former_version(url) == as_first_released(url)
    path = str(folder / "et.nc")
    assert Storage(ReadOptions(path=path)).identify(path).version == as_first_released(path)
