"""Choosing a correction by its skill at sites that were left out of its fit."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import scipy
from numpy.typing import NDArray

from etcloud.supervised.correction.candidates import AVERAGE, Candidate, Model, Training

MOST_FOLDS = 12
LEAST_GROUPS = 4
"""With fewer groups of sites, one that is left out tests nothing."""
LEAST_GAIN = 0.01
"""A model must lower the average's RMSE by this share, and pass a one-sided t-test over sites."""
CONFIDENCE = 0.95
STRENGTHS = (1.0, 0.75, 0.5, 0.25)
"""A model is also tried at part of its strength. Half of it gains three quarters as much and harms
less where it is wrong, so weak evidence leads to a weak correction, and not to all or none."""


class Choice(NamedTuple):
    name: str
    strength: float
    scores: dict[str, float]
    """Each candidate's mean RMSE at sites left out, at full strength."""


class Selection:
    """Fits of the candidates without one or two folds of sites, each made only once."""

    def __init__(self, training: Training, candidates: Mapping[str, Candidate]) -> None:
        self.training, self.candidates = training, candidates
        self.fold = np.unique(training.groups, return_inverse=True)[1] % MOST_FOLDS
        """Each site's."""
        self.folds: list[int] = np.unique(self.fold).tolist() if self.fold.any() else []
        self._fits: dict[frozenset[int], dict[str, Model]] = {}

    def fits(self, *without: int) -> dict[str, Model]:
        if (key := frozenset(without)) not in self._fits:
            sites = self.training.only(~np.isin(self.fold, without))
            self._fits[key] = {name: sites.fit(one) for name, one in self.candidates.items()}
        return self._fits[key]

    def choose(self, *without: int) -> Choice:
        """The best model that clearly beats the simple average, or else the average.

        The sites of the folds `without` have no part in the choice.
        """
        known = ~np.isin(self.fold, without)
        sites, fold = self.training.only(known), self.fold[known]
        added = {name: np.zeros(len(sites.y)) for name in self.candidates}
        for one in np.unique(fold).tolist() if np.ptp(fold) else ():
            tested = sites.only(fold == one)
            for name, model in self.fits(one, *without).items():
                added[name][fold[sites.site] == one] = tested.added(model)
        rmse = {(name, s): sites.rmse(s * added[name]) for name in added for s in STRENGTHS}
        clear = [key for key in rmse if _is_clear(rmse[AVERAGE, 1.0], rmse[key], sites.groups)]
        name, strength = min([(AVERAGE, 1.0), *clear], key=lambda key: rmse[key].mean())
        return Choice(name, strength, {name: rmse[name, 1.0].mean() for name in added})


def _is_clear(average: NDArray, rmse: NDArray, groups: NDArray) -> bool:
    _, own, sizes = np.unique(groups, return_inverse=True, return_counts=True)
    if len(sizes) < LEAST_GROUPS:
        return False
    gains = np.bincount(own, average - rmse) / sizes
    by_chance = (
        scipy.stats.t.ppf(CONFIDENCE, len(gains) - 1) * gains.std(ddof=1) / np.sqrt(len(gains))
    )
    return bool(gains.mean() > max(LEAST_GAIN * average.mean(), by_chance))
