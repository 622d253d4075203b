"""Warnings of products whose mean is wrong. A merge takes its mean from them, right or wrong."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from etcloud.collocation.inputs.products import Products
from etcloud.errors import warn
from etcloud.kernels.loops.collocation.coverage import count_missing
from etcloud.variables.gaps import MISSING_WHERE, gap_share, warn_of_gaps
from etcloud.variables.time_axis import WHOLE_YEAR_DAYS

LARGEST_RATIO = 5
"""Between the means of two products. Eight-day totals that pass for daily ones have 8."""
LARGEST_RATIO_OUT_OF_SEASON = 200
"""Between the mean that weights were fitted on and that of part of a year, which may be winter."""
LEAST_JUDGED = 1.0
"""In mm/day. In deserts and in winter, sound products differ by any factor."""
LARGEST_MEAN = 15.0
"""In mm/day. No land surface keeps that up for a month."""


@dataclass(frozen=True)
class LevelCheck:
    names: Sequence[str]
    attrs: Sequence[Mapping[str, Any]]
    factor: float | None
    """To mm/day; None for what is no rate of water."""
    is_evaporation: bool
    days: float
    """The length of the record."""

    @classmethod
    def of(cls, given: Products) -> "LevelCheck":
        factor = given.quantity.millimetres_per_day
        return cls(
            given.names,
            [{MISSING_WHERE: array.attrs.get(MISSING_WHERE)} for array in given.arrays],
            1.0 if given.units == "mm d-1" else factor,
            factor is not None,
            len(given.axis.starts) * given.axis.step_days,
        )

    def beside(self, name: str) -> "LevelCheck":
        """For blocks that have a reference after their products."""
        return replace(self, names=[*self.names, name], attrs=[*self.attrs, {MISSING_WHERE: None}])

    def __call__(
        self, block: NDArray, fitted_means: NDArray | None = None, highest: NDArray | None = None
    ) -> None:
        """A fit in the same cells knows its `fitted_means` (product, cell). One that was made at
        other places knows only each product's `highest` value."""
        for i, (name, attrs) in enumerate(zip(self.names, self.attrs, strict=True)):
            if attrs[MISSING_WHERE]:
                missing = count_missing(np.ascontiguousarray(block), i) / len(block)
                warn_of_gaps(name, attrs, gap_share(missing[None]))
        if self.factor is None:
            return
        sample = self.factor * block[:: len(block) // 48 | 1]
        flat = sample.swapaxes(0, 1).reshape(len(self.names), -1)
        self._compare_products(flat)
        if fitted_means is not None:
            self._compare_with_fit(sample, self.factor * fitted_means)

        if highest is not None:
            self._compare_with_highest(flat, highest)

    def _compare_with_highest(self, values: NDArray, highest: NDArray) -> None:
        """Products that are all wrong agree with each other, but not with the fit."""
        counts = np.maximum(np.count_nonzero(~np.isnan(values), axis=1), 1)
        for name, mean, top in zip(self.names, np.nansum(values, 1) / counts, highest, strict=True):
            if mean > 2 * max(top, LEAST_JUDGED):
                warn(f"in places, the mean of {name} is over twice its highest value in the fit. "
                     "Check its units.")  # fmt: skip
        peaks = np.fmax.reduce(values, axis=1, initial=0)
        if _all_positive(values) and (peaks < highest / LARGEST_RATIO_OUT_OF_SEASON).all():
            warn("in places, no product ever reaches 0.5 % of its highest value in the fit. "
                 "Check their units.")  # fmt: skip

    def _compare_products(self, values: NDArray) -> None:
        there = ~np.isnan(values)
        # Over the values that two products share: the sum of the first, and their number.
        ones = there.astype(values.dtype)
        sums, counts = np.where(there, values, 0) @ ones.T, ones @ ones.T
        judged = (counts >= 12) & (LEAST_JUDGED * counts < sums.T)
        for small, large in np.argwhere(judged & (sums < sums.T / LARGEST_RATIO)):
            fraction = "tenth" if sums[small, large] < sums[large, small] / 10 else "fifth"
            warn(
                f"in places, {self.names[small]} is on average under a {fraction} of "
                f"{self.names[large]}. Check the units of both: the mean of a merge is that of "
                "its products."
            )
        if self.is_evaporation and self.days >= 30:
            for i in np.flatnonzero(np.diag(judged & (sums > LARGEST_MEAN * counts))).tolist():
                warn(
                    f"in places, {self.names[i]} averages over {LARGEST_MEAN:g} mm/day, which no "
                    "land surface evaporates. Check its units, and that it is evaporation."
                )

    def _compare_with_fit(self, values: NDArray, fitted: NDArray) -> None:
        shared = ~np.isnan(values + fitted)
        with np.errstate(invalid="ignore"):
            now, then = (
                np.where(shared, x, 0).sum(axis=(0, 2)) / shared.sum(axis=(0, 2))
                for x in (values, fitted)
            )
        ratio = LARGEST_RATIO if self.days > WHOLE_YEAR_DAYS else LARGEST_RATIO_OUT_OF_SEASON
        low = (then > LEAST_JUDGED) & (now != 0) & (np.abs(now) < then / ratio)
        if self.days <= WHOLE_YEAR_DAYS:
            # In winter a sound product may be near 0. Then the others are low, but not all as low.
            all_alike = (low | np.isnan(now)).all() and _all_positive(values)
            low &= all_alike or (now > then / 2).any()
        high = now > np.maximum(LEAST_JUDGED, ratio * then)
        high |= (now > LARGEST_MEAN) & (2 * then < LARGEST_MEAN)
        for i in np.flatnonzero(low | high).tolist():
            warn(
                f"in places, {self.names[i]} is many times {'lower' if low[i] else 'higher'} than "
                "when the weights were fitted. Check its units."
            )


def _all_positive(values: NDArray) -> bool:
    """Or nearly all. Frozen ground gives zeros and hoar frost, and a wrong unit gives neither."""
    return bool(np.count_nonzero(values > 0) > 0.95 * np.count_nonzero(~np.isnan(values)))
