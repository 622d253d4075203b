"""From a block of anomalies to the errors and scales that a merge is weighted by."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import NDArray

from etcloud.collocation.checks import assumptions
from etcloud.collocation.estimation import error_estimates
from etcloud.collocation.estimation.anomalies import SHORT_SHARE
from etcloud.collocation.estimation.error_estimates import Estimate
from etcloud.collocation.estimation.identification import Estimator
from etcloud.collocation.estimation.mean_shares import mean_of_products, shares
from etcloud.collocation.inputs.cell_groups import by_groups
from etcloud.collocation.inputs.products import Products
from etcloud.collocation.inputs.time_steps import Step, TimeSteps
from etcloud.collocation.merging.weights import ErrorModel
from etcloud.errors import EtcloudError, warn
from etcloud.kernels.equations.collocation import Status as EstimateStatus
from etcloud.kernels.equations.merging import Status
from etcloud.kernels.loops.collocation.merging import fall_back
from etcloud.kernels.loops.collocation.sampling_error import allow_for_sampling

SHRINKAGE = 90.0
"""The whole record counts as this many samples. With fewer than about 80, a 61-day rolling merge
of steady errors is over 2 % worse than the whole record's, as the benchmark `merge_skill` shows."""


@dataclass(frozen=True)
class Fitter:
    estimator: Estimator
    """For the cells in which all its products have data."""
    method: str
    """As it was asked for."""
    members: Sequence[int]
    """Where the estimator's products are among all."""
    steps: TimeSteps
    reference: str | None
    shrinkage: float

    @classmethod
    def of(
        cls,
        given: Products,
        names: Sequence[str],
        method: str,
        correlated: Sequence[Sequence[str]] | None,
        reference: str | None,
        shrinkage: float,
        steps: TimeSteps,
    ) -> "Fitter":
        members = [given.index(name, "periods") for name in names]
        if len(set(members)) < len(members):
            raise EtcloudError(f"periods: {list(names)} lists a product twice. Keep one.")
        if reference is not None and given.index(reference, "reference") not in members:
            raise EtcloudError(
                f"reference: {reference} must be among the products of every period."
            )
        estimator = Estimator.of(method, names, correlated)
        _warn_of_shortfall(steps.at(0))
        assumptions.warn_of_long_steps(given, estimator, steps.composites)
        return cls(estimator, method, members, steps, reference, shrinkage)

    def composites(self, raw: NDArray) -> NDArray:
        """The code (product, cell) of each product's composites. It also checks the raw values."""
        codes = self.steps.composites.find(list(raw.swapaxes(0, 1)), self.members)
        assumptions.warn_of_suspect_values(raw, self.members, self.estimator, codes)
        return codes

    def __call__(self, samples: NDArray, covered: NDArray, step: Step) -> ErrorModel:
        """`samples` are the anomalies at this `step`, and `covered` is their `coverage`."""
        if step.coarse:
            _warn_of_shortfall(step)
        share = shares(covered[list(self.members)])
        keys = self._usable_products(samples, share, step)
        found = by_groups(keys, partial(self._fit, step), samples, share)
        pairs = np.array(self.members)[self.estimator.recipe.pairs]
        return ErrorModel(found["error"], pairs, found["scale"], found["status"])

    def _usable_products(self, samples: NDArray, share: NDArray, step: Step) -> NDArray:
        """For each cell, a bit mask of the products to estimate errors from, or 0 for all.

        It is negative where they should be taken three at a time, each triplet at its own times.
        """
        keys = np.zeros(share.shape[1], np.int64)
        cells = np.flatnonzero((share < 1).any(axis=0) & share.any(axis=0))
        if not cells.size or not (self.method == "auto" or self.estimator.design.with_fewer):
            return keys
        present = ~np.isnan(samples[..., cells][step.whole.now.rows][:, list(self.members)])
        counts, least = present.sum(axis=0), step.whole.min_samples
        used = counts >= least

        def too_few_shared() -> NDArray:
            return np.asarray((present | ~used).all(axis=1).sum(axis=0) < least)

        unlike = too_few_shared() | (used & (share[:, cells] < SHORT_SHARE)).any(axis=0)
        by_triplets = unlike & (used.sum(axis=0) > 3) & (self.method == "auto")
        for i, j in self.estimator.recipe.pairs:
            by_triplets &= ~(used[i] & used[j])
        while (crowded := too_few_shared() & used.any(axis=0) & ~by_triplets).any():
            shortest = np.where(used, counts, np.inf).argmin(axis=0)
            used[shortest[crowded], crowded] = False
        masks = (1 << np.arange(len(used))) @ used
        keys[cells] = np.where(by_triplets, -masks, masks * ~used.all(axis=0))
        return keys

    def _estimator_for(self, key: int) -> Estimator:
        names = [name for i, name in enumerate(self.estimator.names) if abs(key) >> i & 1]
        if not key or (self.reference is not None and self.reference not in names):
            return self.estimator
        fewer = self.estimator.among(names, "tc" if key < 0 else "auto")
        # Whoever asks for a method without lags does not trust them.
        trusts_lags = self.method == "auto" or self.estimator.uses_lags
        if fewer is None or (fewer.uses_lags and not trusts_lags):
            return self.estimator
        return fewer

    def _fit(self, step: Step, key: int, samples: NDArray, share: NDArray) -> dict[str, NDArray]:
        estimator = self._estimator_for(key)
        positions = [list(self.estimator.names).index(name) for name in estimator.names]
        members, wholes, windowed = [self.members[i] for i in positions], [], []
        for one in estimator.sets:
            own = [members[i] for i in one]
            sample = error_estimates.Sample.of(samples, own, estimator, step.windows)
            whole = error_estimates.estimate(sample, estimator, step.whole)
            memory = _signal_memory(whole, estimator)
            wholes.append(_cautious(whole, estimator, memory))
            if step.windows.dims:
                prior = whole.moments, self.shrinkage
                found = error_estimates.estimate(sample, estimator, step.windows, *prior)
                windowed.append(_cautious(found, estimator, memory, self.shrinkage))
        error, scale, valid = self._pooled(estimator, wholes, share[positions])
        if estimator.uses_lags:
            assumptions.warn_of_lags(samples, members, estimator, step, scale[0])
        if not windowed:
            assumptions.warn_of_seasonal_errors(samples, members, step, scale[0])
        status = np.where(valid, np.uint8(Status.VALID), np.uint8(Status.EQUAL_WEIGHTS))
        if windowed:
            own_error, own_scale, sound = self._pooled(estimator, windowed, share[positions])
            fall_back(sound, own_error, error)
            fall_back(sound, own_scale, scale)
            error, scale = own_error, own_scale
            fallback = np.where(valid, np.uint8(Status.WHOLE_RECORD_WEIGHTS), status)
            status = fallback * (~sound).view(np.uint8)
        count = samples.shape[1]
        if members != list(range(count)):
            every_pair = self.estimator.named_pairs
            pairs = [count + every_pair.index(pair) for pair in estimator.named_pairs]
            error = _spread(error, [*members, *pairs], count + len(every_pair))
            error[:, count:] = np.nan_to_num(error[:, count:])
            scale = _spread(scale, members, count)
        return {"error": error, "scale": scale, "status": status}

    def _pooled(
        self, estimator: Estimator, found: Sequence[Estimate], share: NDArray
    ) -> tuple[NDArray, NDArray, NDArray]:
        """The errors, the scales, and where they may be used."""
        pooled = error_estimates.pool(estimator, found)
        reference = -1 if self.reference is None else list(estimator.names).index(self.reference)
        scale = error_estimates.into_scales(pooled, reference)
        valid = error_estimates.is_valid(pooled.status)
        if len(found) > 1:
            # A product that merely lacks data here is left out. One whose triplets all fail may
            # be the best of them, so then the estimate is not used.
            tested = np.zeros(scale.shape, bool)
            for members, one in zip(estimator.sets, found, strict=True):
                enough = one.status > EstimateStatus.TOO_FEW_SAMPLES.value
                tested[:, list(members)] |= (enough | error_estimates.is_valid(one.status))[:, None]
            valid = tested.any(axis=1) & (tested != np.isnan(scale)).all(axis=1)
            scale = np.where(valid[:, None], scale, np.nan)
        # A short product must no more set the amplitude of the merge than its mean.
        if reference < 0 and (cells := np.flatnonzero(np.ptp(share, axis=0))).size:
            scale[..., cells] /= mean_of_products(scale[..., cells], share[:, cells])[:, None]
        return pooled.error, scale, valid


def check_shrinkage(shrinkage: float) -> None:
    if not shrinkage >= 0:
        raise EtcloudError(f"shrinkage is {shrinkage}. Give a number of samples, or 0.")


def _signal_memory(whole: Estimate, estimator: Estimator) -> NDArray:
    """The signal's lag-1 autocorrelation L / S in each cell, if the estimator uses lags."""
    if not estimator.uses_lags:
        return np.empty(0)
    count = len(estimator.names)
    first_lagged = whole.moments[count * (count + 1) // 2]  # The first product's L.
    with np.errstate(invalid="ignore", divide="ignore"):
        return np.clip(first_lagged / whole.signal[0, 0], 0.05, 1)


def _cautious(
    found: Estimate, estimator: Estimator, memory: NDArray, prior_samples: float = 0.0
) -> Estimate:
    pairs = np.ascontiguousarray(estimator.recipe.pairs)
    independent = ~np.eye(found.signal.shape[1], dtype=bool)
    independent[pairs, pairs[:, ::-1]] = False
    allow_for_sampling(found, pairs, independent, memory, float(prior_samples))
    return found


def _spread(values: NDArray, places: Sequence[int], size: int) -> NDArray:
    """(window, size, cell), with NaN outside `places`."""
    spread = np.full((len(values), size, values.shape[2]), np.nan, values.dtype)
    spread[:, list(places)] = values
    return spread


def _warn_of_shortfall(step: Step) -> None:
    if shortfall := step.shortfall(step.whole):
        warn(f"{shortfall} Until then the weights are equal.")
    elif shortfall := step.shortfall(step.windows):
        warn(f"{shortfall} Until then the weights are those of the whole record.")
