"""Each format from a real S3 server and from web servers on loopback. The files are synthetic."""

import gzip
import threading
import uuid
import zipfile
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import numpy as np
import pytest
import s3fs
import xarray as xr

from etcloud import EtcloudError, read
from tests.sources import replicas
from tests.sources.formats.hdf4_replicas import write_hdf4
from tests.sources.formats.test_grib import AIR, message

NDVI = np.arange(12, dtype="f4").reshape(3, 4) / 20


class InRanges(SimpleHTTPRequestHandler):
    """Answers requests for a part of a file, which its parent ignores."""

    def do_GET(self):
        path = Path(self.translate_path(self.path))
        if "Range" not in self.headers or not path.is_file():
            return super().do_GET()
        first, last = map(int, self.headers["Range"].removeprefix("bytes=").split("-"))
        whole = path.read_bytes()
        part = whole[first : last + 1]
        self.send_response(206 if part else 416)
        self.send_header("Content-Range", f"bytes {first}-{first + len(part) - 1}/{len(whole)}")
        self.send_header("Content-Length", str(len(part)))
        self.end_headers()
        return self.wfile.write(part)


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    """A folder, and the variables to read from each of its files."""
    folder = tmp_path_factory.mktemp("served")
    (folder / "air.grib").write_bytes(message() + message(dataDate=20010102))
    replicas.geotiff(folder / "n_20190704.TIF", {"": NDVI}, 0.5)
    write_hdf4(folder / "n.A2019185.hdf", {"NDVI": (NDVI, {})})
    wanted = {"air.grib": AIR, "n_20190704.TIF": {"ndvi": "band_data"}}
    wanted["n.A2019185.hdf"] = {"ndvi": "NDVI"}
    for name, variables in list(wanted.items()):
        (folder / f"{name}.gz").write_bytes(gzip.compress((folder / name).read_bytes()))
        with zipfile.ZipFile(folder / f"{name}.zip", "w", zipfile.ZIP_DEFLATED) as archive:
            archive.write(folder / name, name)
        wanted |= {f"{name}.gz": variables, f"{name}.zip": variables}
    return folder, wanted


@pytest.fixture(scope="module", params=["s3", InRanges, SimpleHTTPRequestHandler])
def root(request, files):
    if request.param == "s3":
        request.getfixturevalue("s3")
        url = f"s3://results/{uuid.uuid4().hex}"
        for name in files[1]:
            s3fs.S3FileSystem().put_file(files[0] / name, f"{url}/{name}")
        yield url
        return
    handler = partial(request.param, directory=files[0])
    with ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}"
        server.shutdown()


@pytest.mark.parametrize("packing", ["", ".gz", ".zip"])
@pytest.mark.parametrize("name", ["air.grib", "n_20190704.TIF", "n.A2019185.hdf"])
def test_a_url_reads_as_the_disk_does(files, root, name, packing):
    folder, wanted = files
    expected = read(folder / name, variables=wanted[name]).load()
    assert all(array.count() >= 12 and "time" in array.dims for array in expected.values())
    xr.testing.assert_identical(read(f"{root}/{name}{packing}", variables=wanted[name]), expected)


def test_changed_credentials_take_effect(s3, files, monkeypatch):
    url = f"s3://results/{uuid.uuid4().hex}/air.grib"
    s3fs.S3FileSystem().put(str(files[0] / "air.grib"), url)
    with monkeypatch.context() as patch:
        patch.setenv("AWS_SECRET_ACCESS_KEY", "wrong")
        with pytest.raises(EtcloudError, match="access is denied"):
            read(url, variables=AIR)
    assert read(url, variables=AIR).air_temperature.count() > 0
