"""A run's sample decodes few chunks, and lets no wrong convention pass. The data are synthetic."""

import numpy as np
import pandas as pd
import pytest

from etcloud import EtcloudError
from etcloud.sources import ReadOptions, Scope, open_source
from etcloud.sources.formats import hdf5_chunks
from etcloud.sources.scanning.checks import sample

RUN = Scope(purpose="run")
HOURS = pd.date_range("2001-01-01T01", periods=24 * 80, freq="h")
LAT, LON = np.arange(12, 0, -1), np.arange(12)


@pytest.fixture(autouse=True)
def decoded(monkeypatch):
    """The chunks of NetCDF files that are decoded. Small ones count as large ones do."""
    monkeypatch.setattr(sample, "_DECODED_FOR_A_LOOK", 200)
    monkeypatch.setattr(hdf5_chunks, "_SMALL_CHUNK", 1)
    chunks, inflated = [], hdf5_chunks._Deflated._inflated
    noting = lambda self, numbers: chunks.append(numbers) or inflated(self, numbers)  # noqa: E731
    monkeypatch.setattr(hdf5_chunks._Deflated, "_inflated", noting)
    return chunks


def options(save, data, chunks, **et):
    data.et.encoding = {"zlib": True, "shuffle": True, "chunksizes": chunks}
    return ReadOptions(path=save(data), variables={"et": et})


def running(field):
    data = field(HOURS, LAT, LON, units="mm")
    data.et.values = (data.et.values / 24).reshape(80, 24, -1).cumsum(1).reshape(data.et.shape)
    return data


def test_few_chunks_of_hours_are_decoded(field, save, decoded):
    source = open_source(
        options(save, running(field), (240, 4, 4), accumulated="running"), map, RUN
    )
    assert len(decoded) == len(set(decoded)) == 4
    assert not source.series[0].is_unjudged


def test_one_map_is_decoded_for_each_look(field, save, decoded):
    open_source(options(save, field(400, LAT, LON), (1, 12, 12)), map, RUN)
    assert len(decoded) == 9


def test_a_wrong_convention_is_refused_on_opening(field, save):
    with pytest.raises(EtcloudError, match="as a running total does"):
        open_source(options(save, running(field), (240, 4, 4), accumulated=1), map, RUN)


def test_a_wrong_convention_is_refused_on_reading_if_the_sample_is_all_sea(field, save):
    data = running(field)
    data.et[:, 4:8, 4:8] = np.nan
    source = open_source(options(save, data, (240, 4, 4), accumulated=1), map, RUN)
    with pytest.raises(EtcloudError, match="as a running total does"):
        source.load()


def test_dew_in_the_sampled_chunks_is_not_taken_for_a_flipped_sign(field, save):
    data = field(400, LAT, LON)
    data.et[:, 4:8, 4:8] = -0.5
    open_source(options(save, data, (40, 4, 4)), map, RUN)
    data.et[:] = -0.5
    with pytest.raises(EtcloudError, match="The sign looks flipped"):
        open_source(options(save, data, (40, 4, 4)), map, RUN)
