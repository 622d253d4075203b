"""Error estimates for a block of anomalies."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from etcloud.collocation.estimation.identification import Estimator
from etcloud.collocation.inputs.windows import Windows
from etcloud.kernels.equations.collocation import Status
from etcloud.kernels.loops.collocation import (
    any_estimator,
    error_figures,
    running_sums,
    triple,
    weights,
)
from etcloud.kernels.loops.collocation.any_estimator import Estimate
from etcloud.kernels.support.compiled import aligned, read_only


class Sample(NamedTuple):
    """The products of one set, as their estimator's kernel wants them."""

    arrays: tuple[NDArray, ...]
    starts: tuple[int, ...]
    cells: int
    groups: tuple[NDArray, NDArray] | None = None
    """The sums of each of the windows' groups. The sample then serves only windows with groups."""

    @classmethod
    def of(
        cls,
        anomalies: NDArray,
        members: Sequence[int],
        estimator: Estimator,
        windows: Windows | None = None,
    ) -> "Sample":
        times, _, cells = anomalies.shape
        if estimator.design.by_triplets:
            rows = read_only(anomalies.reshape(times, -1), anomalies.dtype)
            return cls((rows,) * 3, tuple(i * cells for i in members), cells)
        own, block = np.array(members), np.ascontiguousarray(anomalies)
        if windows is None or windows.groups is None:
            series = aligned((times, len(own) + 1, cells), block.dtype)
            running_sums.complete_cases(block, own, series)
            return cls((series,), (), cells)
        sums, factors = [], np.split(estimator.recipe.sums, [estimator.recipe.unlagged])
        for (groups, _), pairs in zip(windows.groups, factors, strict=True):
            sums.append(aligned((len(groups.starts) - 1, len(pairs), cells), float))
            if len(pairs):
                running_sums.sum_groups(block, own, groups, pairs, sums[-1])
        return cls((np.empty((0, 0, 0), block.dtype),), (), cells, (sums[0], sums[1]))


def estimate(
    sample: Sample,
    estimator: Estimator,
    windows: Windows,
    prior: NDArray | None = None,
    prior_samples: float = 0.0,
) -> Estimate:
    (arrays, starts, cells, groups), recipe, count = sample, estimator.recipe, windows.count
    unknowns, dtype = len(recipe.totals), arrays[0].dtype
    found = Estimate(
        aligned((count, unknowns - len(recipe.pairs), cells), dtype),
        aligned((count, unknowns, cells), dtype),
        aligned((count, cells), np.int32),
        np.empty((count, cells), np.uint8),
        np.zeros((len(recipe.moments), cells)) if prior is None else prior.copy(),
    )
    rest = windows.min_samples, float(prior_samples), found
    if estimator.design.by_triplets:
        triple.estimate(arrays, starts, windows.now, *rest)
    elif groups and windows.groups:
        now, lagged = (one.schedule for one in windows.groups)
        any_estimator.estimate(arrays[0], groups, now, lagged, recipe, *rest)
    else:
        none = np.empty((0, 0, 0))
        any_estimator.estimate(arrays[0], (none, none), windows.now, windows.lagged, recipe, *rest)
    if len(recipe.pairs):
        everyone = np.ones((1, *found.signal.shape[1:]), bool)
        _, variance, _ = weigh(
            found.error, np.ones_like(found.signal), everyone, recipe.pairs, False
        )
        indefinite = np.isnan(variance) & is_valid(found.status)
        found.status[indefinite] = Status.ERROR_MATRIX_NOT_POSITIVE_DEFINITE
    return found


def is_valid(status: NDArray) -> NDArray:
    return np.asarray(status == Status.VALID.value)


def weigh(
    error: NDArray, scale: NDArray, present: NDArray, pairs: NDArray, non_negative: bool
) -> tuple[NDArray, NDArray, NDArray]:
    """Weights, their variance and the leading product. See `weights.weigh`."""
    rows, size, cases = scale.shape
    weight = np.empty((size, rows, cases), scale.dtype)
    variance, leader = (np.empty((rows, cases), kind) for kind in (scale.dtype, np.uint8))
    pairs = np.ascontiguousarray(pairs)
    linked = weights.links(pairs, size)
    weights.weigh(error, scale, present, pairs, linked, non_negative, weight, variance, leader)
    return weight, variance, leader


def into_scales(found: Estimate, reference: int) -> NDArray:
    """The scales, which take the place of its `signal`."""
    error_figures.into_scales(found.signal, found.status, reference)
    return found.signal


def pool(estimator: Estimator, estimates: Sequence[Estimate]) -> Estimate:
    """One estimate from those of the sets: each product's mean over its valid triplets."""
    if len(estimates) == 1:
        return estimates[0]
    first = estimates[0]
    shape = (len(first.n), len(estimator.names), first.n.shape[1])
    signal, error, count = (np.zeros(shape, first.signal.dtype) for _ in range(3))
    n, status = first.n, first.status
    for members, found in zip(map(list, estimator.sets), estimates, strict=True):
        valid = is_valid(found.status)[:, None]
        signal[:, members] += np.where(valid, found.signal, 0)
        error[:, members] += np.where(valid, found.error, 0)
        count[:, members] += valid
        # Where no triplet is valid, the one with most samples says why.
        n, status = np.maximum(n, found.n), np.where(found.n > n, found.status, status)
    status = np.where(count.any(axis=1), np.uint8(Status.SOME_PRODUCTS_INVALID), status)
    status[count.all(axis=1)] = Status.VALID
    with np.errstate(invalid="ignore"):
        return Estimate(signal / count, error / count, n, status, first.moments)
