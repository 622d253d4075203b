"""Which values are looked at when a source is opened: a few, from its period and its box."""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from etcloud.errors import EtcloudError
from etcloud.sources.scanning.chunk_reads import (
    LAYER_VALUES,
    chunk_of_cells,
    chunks_in,
)
from etcloud.sources.scanning.series import Series
from etcloud.sources.scope import Scope
from etcloud.sources.space.boxes import cells_in
from etcloud.sources.space.dimensions import Window
from etcloud.sources.space.reproject import pixels_around

WIDEST = 2048
"""Cells along an axis. Of a larger map only the middle is looked at."""
# Multiples of the golden ratio fall in step with neither the hours of a day nor the seasons.
SPREAD = np.arange(8) * (np.sqrt(5) - 1) / 2 % 1

_VALUES_PER_LOOK = 20_000
_CHUNKS_OF_A_VARIABLE = 4
_CHUNKS_OF_A_SOURCE = {"read": 18, "run": 18, "inspect": 4}
_VALUES_OF_A_SOURCE = 2**26
_CHUNKS_READ_FOR_EACH_SAMPLED = 10
_DECODED_FOR_A_LOOK = 2**20


@dataclass(frozen=True)
class Sample:
    series: Series
    """Its steps in the period."""
    window: Window
    layers: tuple[Series, ...] | None = None
    """If chunks are dear: the only steps that may be read, in runs that each take one chunk."""
    look: int | None = None
    """How many steps are looked at in each place, if that is not the usual number."""


def choose_samples(everything: list[Series], scope: Scope) -> list[Sample]:
    """A sample of each series, within a budget of chunks that they share."""
    samples, chunks, values = [], _CHUNKS_OF_A_SOURCE[scope.purpose], _VALUES_OF_A_SOURCE
    share = int(np.clip(chunks // len(everything), 1, _CHUNKS_OF_A_VARIABLE))
    for whole in everything:
        series, box = whole.within(*scope.span), _cells(whole, scope)
        piece, window = series.deepest, whole.middle(WIDEST, box)
        is_large = piece and piece.depth * np.prod([*map(len, window)]) > 4 * LAYER_VALUES
        if piece is None or piece.chunking is None or not (piece.is_dear or is_large):
            is_quick = scope.purpose == "run"
            samples.append(_quick(series, window, share) if is_quick else Sample(series, window))
            continue
        cost = len(piece.versions) * (1 + len(series.addends))
        count = min(share, chunks // cost, max(values, 0) // piece.chunk_values + (values > 0))
        if piece.is_dear and scope.purpose == "run":
            # A small job would fetch these twice. Its tiles make the same checks moments later.
            count = min(count, chunks_in(series, box) // _CHUNKS_READ_FOR_EACH_SAMPLED)
        layers = _layers(series, 1 if piece.chunk_values > LAYER_VALUES and count else count)
        if piece.is_dear:
            chunks -= cost * len(layers)
            values -= cost * len(layers) * piece.chunk_values
        samples.append(Sample(series, _one_chunk(series, window), layers))
    return samples


def _quick(series: Series, window: Window, count: int) -> Sample:
    """A run's tiles check every value, so its sample need not decode as many chunks as they do."""
    if not (chunks := chunks_in(series, window)):
        return Sample(series, window)
    piece = series.deepest
    assert piece is not None
    layer_values = chunks // (int(series.layers[-1]) + 1) * piece.chunk_values
    if piece.depth > 1 and layer_values > _DECODED_FOR_A_LOOK:  # as in a download of hours
        layers = _layers(series, count)
        return Sample(series, _one_chunk(series, window), layers, piece.depth)
    affordable = piece.depth * max(1, _DECODED_FOR_A_LOOK // layer_values)
    return Sample(series, window, look=min(affordable, usual_look(window)))


def usual_look(window: Window) -> int:
    return max(1, _VALUES_PER_LOOK // int(np.prod([len(cells) for cells in window])))


def _cells(series: Series, scope: Scope) -> Window:
    if scope.box and series.space.sizes:
        with suppress(EtcloudError):  # Staging says what is wrong with the box.
            is_projected = series.space.grid_mapping and "lat" not in series.space.coords
            return (pixels_around if is_projected else cells_in)(series.space, scope.box)
    return series.space.all_cells


def _layers(series: Series, count: int) -> tuple[Series, ...]:
    """The steps of up to `count` layers, spread over the series, with that in its middle first."""
    if not count:
        return ()
    layer = series.layers
    chosen = dict.fromkeys(layer[((SPREAD[:count] + 0.5) % 1 * len(layer)).astype(int)].tolist())
    return tuple(series.cut(*np.searchsorted(layer, [n, n + 1]).tolist()) for n in chosen)


def _one_chunk(series: Series, window: Window) -> Window:
    """All the cells of the chunk in the middle of the window, since they are fetched anyway."""
    assert series.deepest is not None
    every = series.space.all_cells
    axes = zip(chunk_of_cells(series.deepest, every), window, strict=True)
    chunk = tuple(np.flatnonzero(own == own[cells[len(cells) // 2]]) for own, cells in axes)
    return series.middle(WIDEST, chunk)
