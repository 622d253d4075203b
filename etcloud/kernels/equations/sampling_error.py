"""How far an error estimate can be trusted, given its samples. These formulas are our own."""

from typing import Any

import numpy as np
from numpy import float32 as f32

from etcloud.kernels.support.compiled import equation

LEAST_STANDARD_ERRORS = np.sqrt(2 / np.pi)
"""What a quantity that cannot be negative is expected to be, when its estimate is 0."""


@equation
def collocation_variance(own: Any, other: Any, product: Any) -> Any:
    """n times the sampling variance of a product's E / S, by triple collocation.

    `own` is that ratio, `other` its mean among the partners, and `product` the mean product of
    two partners'. To first order E is the covariance of the differences from two partners, and
    this is the variance of a sample covariance of normal values.
    """
    return f32(2) * own * own + f32(2) * own * other + product


@equation
def instrument_variance(own: float, other: float, memory: float) -> float:
    """The same for the lag-based methods. `memory` is the signal's lag-1 autocorrelation."""
    from_lags = (2 * (1 - memory**2) * (own + other) + own**2 + other**2) / (4 * memory**2)
    return 2 * own * own + own * other + from_lags


@equation
def least_error_variance(signal: Any, sampling_variance: Any, n: Any) -> Any:
    """The smallest E that n samples can show. `sampling_variance` is one of the two above."""
    return LEAST_STANDARD_ERRORS * (signal * np.sqrt(sampling_variance / n))


@equation
def may_be_below_least(own: Any, other: Any, n: Any) -> Any:
    """False where triple collocation's E is surely above `least_error_variance`.

    It needs no root and no float64. A mean product of two ratios is at most their mean squared,
    and the margin of 1 % covers all rounding.
    """
    most = collocation_variance(own, other, other * other)
    return not own * own * n > f32(1.01 * LEAST_STANDARD_ERRORS**2) * most


@equation
def least_error_beside(covariance: Any, partner_error: Any, least: Any) -> Any:
    """The same beside a correlated partner, which explains a part of the error."""
    return covariance**2 / partner_error + least
