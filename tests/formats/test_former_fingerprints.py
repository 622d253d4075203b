"""Sources that release de12031 staged, whose fingerprints covered all files. They are synthetic."""

import json
import os

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import etcloud
from etcloud.jobs.planning.plan import make_plan
from etcloud.jobs.spec.job import load_job

WRITTEN = 1_700_000_000  # A file's date is part of its fingerprint.
RELEASED = {"et_*.nc": "1c989ad5e87f99b5", "et.zarr": "682f646d6cbc5e0b"}
"""The identities that the release gave to `job_for` these paths. They must never change."""


def write_inputs(folder):
    """The store is written by hand, since the sizes of its objects count."""
    coords = {"time": pd.date_range("2001", "2001-07-31"), "lat": [1.0, 2.0], "lon": [3.0, 4.0]}
    et = np.full((212, 2, 2), 2, "<f4")
    data = xr.Dataset({"et": (tuple(coords), et, {"units": "mm/day"})}, coords)
    for first, month in data.resample(time="MS"):
        month.to_netcdf(folder / f"et_{str(first)[:7]}.nc", engine="scipy")
    arrays = {"et": (et, [*coords], {"units": "mm/day"})}
    arrays["time"] = np.arange(212.0), ["time"], {"units": "days since 2001-01-01"}
    arrays |= {dim: (np.array(coords[dim]), [dim], {}) for dim in ("lat", "lon")}
    for name, (values, dims, attrs) in arrays.items():
        (array := folder / "et.zarr" / name).mkdir(parents=True)
        layout = {"shape": values.shape, "chunks": values.shape, "dtype": values.dtype.str}
        layout |= {"zarr_format": 2, "order": "C", "fill_value": "NaN"}
        (array / ".zarray").write_text(json.dumps(layout | {"compressor": None, "filters": None}))
        (array / ".zattrs").write_text(json.dumps(attrs | {"_ARRAY_DIMENSIONS": dims}))
        (array / ".".join("0" * values.ndim)).write_bytes(values.tobytes())
    (folder / "et.zarr/.zgroup").write_text('{"zarr_format": 2}')
    for path in folder.rglob("*"):
        os.utime(path, (WRITTEN, WRITTEN))


def job_for(folder, path):
    sources = {"a": {"path": folder / path}}
    return {"output": folder / "out", "period": ["2001-03-01", "2001-03-31"], "sources": sources}


@pytest.mark.parametrize("path", RELEASED)
def test_its_store_is_resumed_and_then_left_alone_until_a_file_changes(tmp_path, client, path):
    write_inputs(tmp_path)
    job, store = job_for(tmp_path, path), tmp_path / "out/a.zarr"
    etcloud.run(job, client)
    # Make it the release's store, as a run left it that died after the last tile.
    manifest = json.loads((store / "_etcloud/manifest.json").read_text())
    assert manifest["identity"] != RELEASED[path]
    tiles = store / "_etcloud/tiles"
    (tiles / manifest["identity"]).rename(tiles / RELEASED[path])
    del manifest["fingerprint"], manifest["revision"]
    manifest["identity"] = RELEASED[path]
    (store / "_etcloud/manifest.json").write_text(json.dumps(manifest))
    (store / "zarr.json").unlink()

    def state():
        return make_plan(load_job(job)).passes[0].state

    assert state() == "partial"
    assert (xr.open_zarr(etcloud.run(job, client)["a"]).et == 2).all()
    assert state() == "done"
    os.utime(tmp_path / "et_2001-03.nc"), os.utime(tmp_path / "et.zarr/et/0.0.0")
    assert state() == "changed"
