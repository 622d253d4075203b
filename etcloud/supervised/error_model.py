"""Fitting the total uncertainty to the differences between estimates and references."""

from typing import NamedTuple

import numpy as np
import scipy
from numpy.typing import NDArray
from scipy.special import ndtr

from etcloud.kernels.equations.total_error import TotalError, total_variance

LEAST_CONSTANT = 0.01
"""In mm/day. Where every product is 0, the uncertainty must still be more."""


class Misses(NamedTuple):
    """Estimates beside their references, as flat arrays."""

    et: NDArray
    spread: NDArray
    difference: NDArray
    weight: NDArray

    @classmethod
    def of(cls, et: NDArray, spread: NDArray, observed: NDArray) -> "Misses":
        """From arrays (time, site). Each site weighs the same, however long its record."""
        used = ~np.isnan(et + spread + observed)
        weight = used / np.maximum(used.sum(axis=0), 1)
        return cls(et[used], spread[used], (et - observed)[used], weight[used])

    @classmethod
    def joined(cls, parts: "list[Misses]") -> "Misses":
        return cls(*map(np.concatenate, zip(*parts, strict=True)))


def fit_total_error(several: Misses, lone: Misses) -> TotalError:
    """`lone` holds the estimates from single products, with a spread of 0."""
    return TotalError(*least_crps(several), *least_crps(lone)[:2])


def least_crps(misses: Misses) -> tuple[float, float, float]:
    """The a, b and c of `total_variance` that give a normal distribution the least CRPS.

    Unlike the likelihood, the continuous ranked probability score is not ruled by a few outliers.
    """
    et, spread, difference, weight = (np.asarray(part, np.float64) for part in misses)
    # σ² is linear in a², b² and c². Each is sought as a share of the mean square difference.
    terms = np.array([total_variance(a, b, c, et, spread) for a, b, c in np.eye(3)])
    weight = weight / weight.sum()
    typical = max(weight @ difference**2, LEAST_CONSTANT**2)
    size = typical / np.maximum(terms @ weight, 1e-12)
    terms = terms * size[:, None]

    def score(shares: NDArray) -> tuple[float, NDArray]:
        sigma = np.sqrt(shares @ terms)
        z = difference / sigma
        slope = np.sqrt(2 / np.pi) * np.exp(-(z**2) / 2) - 1 / np.sqrt(np.pi)  # ∂ CRPS / ∂ σ
        crps = difference * (2 * ndtr(z) - 1) + sigma * slope
        return weight @ crps / typical**0.5, terms @ (weight * slope / (2 * sigma)) / typical**0.5

    least = LEAST_CONSTANT**2 / size[0]
    start = np.maximum([0.3, 0.3, 0.3 * spread.any()], [least, 0, 0])
    bounds = [(least, None), (0, None), (0, None)]
    shares = scipy.optimize.minimize(score, start, jac=True, method="L-BFGS-B", bounds=bounds).x
    a, b, c = np.sqrt(shares * size).tolist()
    return a, b, c
