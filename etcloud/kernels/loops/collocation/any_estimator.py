"""Error estimates in sliding windows, for any estimator that a `Recipe` describes.

Each signal (co)variance is the mean of some terms, and each term is made of three moments.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from etcloud.kernels.equations import collocation as equations
from etcloud.kernels.equations.collocation import Checks
from etcloud.kernels.loops.collocation.running_sums import Schedule, add_groups, advance
from etcloud.kernels.support.columns import take
from etcloud.kernels.support.compiled import inner, kernel
from etcloud.kernels.support.intrinsics import wide_vectors
from etcloud.kernels.support.scalars import higher

_CHECKS = len(Checks._fields)


class Recipe(NamedTuple):
    sums: NDArray
    """(sum, 2): two series to multiply. Series 0 marks the samples, and i + 1 is product i."""
    unlagged: int
    """How many of the sums pair a time with itself. The rest pair it with the one before."""
    moments: NDArray
    """(moment, 4): Σab, Σa, Σb and n. Variances first, then covariances, then lagged ones."""
    totals: NDArray
    """For each product, then each correlated pair: its moment."""
    pairs: NDArray
    """(pair, 2): the products whose errors are correlated."""
    terms: NDArray
    """(term, 4): the product or pair that it estimates, and its three moments."""
    shares: NDArray
    """For each product and pair: 1 over its number of terms."""
    by_instrument: bool
    """Whether the terms are `signal_by_instrument`, or else `signal_by_collocation`."""


class Estimate(NamedTuple):
    """Invalid estimates are left as they come out. Only the status tells."""

    signal: NDArray
    """(window, product, cell)"""
    error: NDArray
    """(window, each product's variance and then each pair's covariance, cell)"""
    n: NDArray
    status: NDArray
    moments: NDArray
    """(moment, cell): those to shrink towards at first, and in the end the last window's."""


@kernel
def estimate(
    series: NDArray,
    groups: tuple[NDArray, NDArray],
    now: Schedule,
    lagged: Schedule,
    recipe: Recipe,
    min_samples: int,
    prior_samples: float,
    found: Estimate,
) -> None:
    """Fill `found`. Its status does not say whether the error matrix is positive definite.

    The schedules' rows are those of `groups`, from `sum_groups`, unless these are empty.
    With `prior_samples` > 0, each window's moments are shrunk towards those in `found`.
    """
    wide_vectors()
    (windows, products, cells), unknowns = found.signal.shape, found.error.shape[1]
    moments, prior, split = found.moments, found.moments.copy(), recipe.unlagged
    sums, peaks = np.zeros((len(recipe.sums), cells)), np.zeros((products, cells))
    signals, errors = np.zeros((unknowns, cells)), np.zeros((unknowns, cells))
    passed, n = np.empty((_CHECKS, cells), np.bool_), sums[0]

    for w in range(windows):
        if len(groups[0]):
            add_groups(groups[0], now, w, sums[:split])
            add_groups(groups[1], lagged, w, sums[split:])
        else:
            advance(series, now, w, recipe.sums[:split], sums[:split])
            advance(series, lagged, w, recipe.sums[split:], sums[split:])
        _moments(sums, recipe, peaks, moments)
        if prior_samples > 0:
            for k in range(len(moments)):
                for c in range(cells):
                    moments[k, c] = equations.shrunk(
                        moments[k, c], n[c], prior[k, c], prior_samples
                    )
        _signals(moments, recipe, signals)
        for k in range(unknowns):
            total = recipe.totals[k]
            for c in range(cells):
                errors[k, c] = equations.error_variance(moments[total, c], signals[k, c])
                found.error[w, k, c] = errors[k, c]
        for i in range(products):
            for c in range(cells):
                found.signal[w, i, c] = signals[i, c]
        passed[:] = True
        checks = take(Checks, passed, slice(None))
        _check_samples(sums, split, min_samples, checks.enough_samples)
        _check_moments(moments, errors, products, checks)
        for c in range(cells):
            found.n[w, c] = np.int32(n[c])
            found.status[w, c] = equations.status_of(n[c], take(Checks, passed, c))


@inner
def _moments(sums: NDArray, recipe: Recipe, peaks: NDArray, moments: NDArray) -> None:
    wide_vectors()
    for k in range(len(moments)):
        ab, a, b, n = recipe.moments[k]
        is_variance = k < len(peaks)
        if is_variance:
            for c in range(sums.shape[1]):
                peaks[k, c] = higher(sums[ab, c], peaks[k, c])
        for c in range(sums.shape[1]):
            q = equations.covariance(sums[n, c], sums[ab, c], sums[a, c], sums[b, c])
            moments[k, c] = equations.resolved(q, sums[n, c], peaks[k, c]) if is_variance else q


@inner
def _signals(moments: NDArray, recipe: Recipe, signals: NDArray) -> None:
    signals.fill(0.0)
    for k, first, second, third in recipe.terms:
        one, two, three = moments[first], moments[second], moments[third]
        if recipe.by_instrument:
            for c in range(len(one)):
                signals[k, c] += equations.signal_by_instrument(one[c], two[c], three[c])
        else:
            for c in range(len(one)):
                signals[k, c] += equations.signal_by_collocation(one[c], two[c], three[c])
    for k in range(len(signals)):
        share = recipe.shares[k]
        for c in range(signals.shape[1]):
            signals[k, c] *= share


@inner
def _check_samples(sums: NDArray, split: int, min_samples: int, enough: NDArray) -> None:
    """The first sum counts the samples, and the first lagged one their consecutive pairs."""
    for c in range(len(enough)):
        enough[c] = sums[0, c] > min_samples - 0.5
    if split < len(sums):
        for c in range(len(enough)):
            enough[c] &= sums[split, c] > min_samples - 1.5


@inner
def _check_moments(moments: NDArray, errors: NDArray, products: int, passed: Checks) -> None:
    cells, k = moments.shape[1], products
    for i in range(products):
        for c in range(cells):
            passed.variances_positive[c] &= moments[i, c] > 0
            passed.errors_positive[c] &= equations.has_error(errors[i, c], moments[i, c])
        for j in range(i + 1, products):
            for c in range(cells):
                passed.covariances_positive[c] &= moments[k, c] > 0
            if products > 3:
                for c in range(cells):
                    copies = equations.are_copies(moments[k, c], moments[i, c], moments[j, c])
                    passed.no_copies[c] &= not copies
            k += 1
    for lagged in range(k, len(moments)):
        for c in range(cells):
            passed.autocovariances_positive[c] &= moments[lagged, c] > 0
