"""Telling apart products whose fields have the same names, from what their presets say."""

import re
from collections.abc import Iterable

import numpy as np

from etcloud.sources.presets.loading import SHIPPED, all_quirks, load_preset, quirks_of


def squeezed(text: str) -> str:
    """A product's name is written in many ways: MERRA-2, merra2."""
    return re.sub(r"[-_ ]", "", text.lower())


def is_named_as_daily_copy(url: str) -> bool:
    name = squeezed(url.partition("?")[0].rstrip("/").rpartition("/")[2])
    marks = [mark for quirks in all_quirks() if quirks.daily_copy_of for mark in quirks.marks]
    return any(squeezed(mark) in name for mark in marks)


def daily_copies_of(product: str | None) -> list[str]:
    return [other for other in SHIPPED if product and quirks_of(other).daily_copy_of == product]


def product_by_cells(products: Iterable[str], degrees: tuple[float, float] | None) -> str | None:
    """The first of `products` that comes in cells of this height and width."""
    for product in products:
        usual = quirks_of(product).cell_degrees
        if degrees and usual and np.allclose(degrees, usual, 0.01):
            return product
    return None


def with_running_totals() -> list[str]:
    return [product for product in SHIPPED if "running" in _kinds_of_total(product)]


def mistaken_for(products: Iterable[str]) -> list[str]:
    return [other for product in products for other in quirks_of(product).mistaken_for]


def _kinds_of_total(product: str) -> set[str | float | None]:
    return {entry.accumulated for entry in load_preset(product).variables.values()}


def differences(products: list[str]) -> str:
    """What a user can look for, to tell presets apart that know the same names."""
    sentences = []
    for product in products:
        kinds = _kinds_of_total(product)
        if "running" in kinds:
            sentences.append(
                f"In {product}, totals grow through the day, and restart after 00 UTC."
            )
        elif hours := [kind for kind in kinds if isinstance(kind, float | int)]:
            sentences.append(f"In {product}, each total is of the {hours[0]:g} h before its stamp.")
    return " ".join(sentences)
