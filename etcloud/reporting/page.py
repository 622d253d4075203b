"""One self-contained HTML page about a job's output."""

import base64
import io
import json
import os
import warnings
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import jinja2
import pandas as pd
import xarray as xr
from matplotlib.figure import Figure

from etcloud.collocation.merging.finishing import TOTAL
from etcloud.errors import EtcloudError, collecting_warnings
from etcloud.reporting import plots
from etcloud.reporting.tables import score_tables, scores_uncertainty, to_csv
from etcloud.store.folder import Folder
from etcloud.store.store import NOT_KEPT, orphaned, stores_in
from etcloud.version import __version__

_CAPTIONS = {
    "site_mean": "Each site scored on its own, then averaged over sites.",
    "pooled": "All sites' samples taken together.",
}
_COVERAGE = (
    "σ is a product's total uncertainty. If it is right, 0.68 of the observations lie within ±1σ "
    "and 0.95 within ±1.96σ. The CRPS scores the estimate and σ together, and lower is better."
)


@dataclass
class Section:
    title: str
    notes: list[str] = field(default_factory=list)
    figures: list[tuple[str, str]] = field(default_factory=list)
    """Each caption, and its PNG in base 64."""
    tables: list[tuple[str, str, pd.DataFrame]] = field(default_factory=list)
    """Each caption, the name of its CSV file, and its rows."""

    def draw(self, caption: str, figure: Figure) -> None:
        content = io.BytesIO()
        figure.savefig(content, format="png", dpi=110, bbox_inches="tight")
        self.figures.append((caption, base64.b64encode(content.getvalue()).decode()))


def report(output: str | os.PathLike[str], folder: str | os.PathLike[str] | None = None) -> str:
    """Write `report.html` about the finished stores of a job's output, and return its URL.

    The page needs no other file. Its tables also go to `report-tables/` as CSV. Both are written
    into `folder`, by default the output itself.
    """
    home = Folder.of(output)
    found = stores_in(home)
    stale = orphaned(found)
    current = {name: store for name, store in found.items() if name not in stale}
    stores = {name: s.open() for name, s in current.items() if s.attributes() is not None}
    if not stores:
        raise EtcloudError(f"{home.url} holds no finished etcloud store. Name a job's output.")
    stores = dict(sorted(stores.items(), key=lambda item: item[1].attrs["etcloud_step"] != "read"))
    files: dict[str, bytes] = {}
    with warnings.catch_warnings(), collecting_warnings() as cautions:
        warnings.filterwarnings("ignore", "(Mean of empty|All-NaN|invalid value)", RuntimeWarning)
        order = sorted(stores, key=lambda name: TOTAL not in stores[name])
        sections = [_means(stores), *(_section(name, stores[name], files) for name in order)]
    cautions += _scored_where_fitted(stores) + _perhaps_scored_where_fitted(stores)
    identities = {name: m.identity for name in stores if (m := found[name].manifest())}
    not_kept, confusable = _not_kept(stores, identities)
    cautions += confusable
    pages = jinja2.Environment(loader=jinja2.PackageLoader(__package__, ""), autoescape=True)
    pages.filters["cell"] = _cell
    files["report.html"] = pages.get_template("page.html").render(
        output=home.url,
        version=__version__,
        sections=[section for section in sections if section.figures or section.tables],
        stores=not_kept | {name: _provenance(store) for name, store in stores.items()},
        cautions=cautions,
        orphaned=stale,
        outdated={name: why for name in stores if (why := found[name].revision().why_outdated())},
        unfinished=sorted(found.keys() - stores.keys() - stale.keys()),
    ).encode()  # fmt: skip
    destination = home if folder is None else Folder.of(folder)
    destination.write(files)
    return f"{destination.url}/report.html"


def _means(stores: Mapping[str, xr.Dataset]) -> Section:
    alike: dict[Any, dict[str, xr.DataArray]] = defaultdict(dict)
    for name, store in stores.items():
        if "et" in store and set(store["et"].dims) - {"time"}:
            et = store["et"]
            cells = sorted((str(dim), size) for dim, size in et.sizes.items() if dim != "time")
            alike[et.attrs.get("units"), *cells, "lat" in et.coords][name] = et
    section = Section("Mean ET")
    for products in alike.values():
        section.draw("Each over its own record and valid days.", plots.mean_maps(products))
    return section


def _section(name: str, store: xr.Dataset, files: dict[str, bytes]) -> Section:
    step = store.attrs["etcloud_step"]
    method = ", ".join(str(store.attrs[key]) for key in ("method", "window") if key in store.attrs)
    section = Section(f"{name}: {step}" + (f" ({method})" if method else ""))
    if step == "fit_tower_weights":  # Its results lie at towers; the merge that uses them is drawn.
        return section
    if step == "fit_correction":
        if {"weight", "left_out_rmse", "average_rmse", "model_rmse"} <= set(store):
            section.notes.append(_about_fit(store))
            caption = "At sites below the line, the correction beats the simple average."
            section.draw(caption, plots.correction_scores(store))
        return section
    if step == "apply_correction":
        section.notes.append(f"Corrected by the model {store.attrs['model']}.")
    if {TOTAL, "et_uncertainty"} & set(store):
        section.draw(_about_uncertainty(store), plots.uncertainty_maps(store))
    if step == "evaluate" and {"modelled", "observed", "pooled_r", "rmse"} <= set(store):
        if scores_uncertainty(store):
            section.notes.append(_COVERAGE)
        for kind, table in score_tables(store).items():
            file = f"report-tables/{name}-{kind}.csv"
            files[file] = to_csv(table)
            if kind in _CAPTIONS:
                section.tables.append((_CAPTIONS[kind], file, table))
        section.draw("All samples; where they crowd, colour shows how many.", plots.scatter(store))
        section.draw("Small marks are sites; large ones, all samples.", plots.taylor(store))
    if "error_std" in store:
        section.draw("One standard deviation. Grey: no valid estimate.", plots.error_maps(store))
    if "weight" in store and store.attrs.get("method") != "mean":
        section.draw("Each product's share, on average.", plots.weight_maps(store))
        if {"dayofyear", "time"} & set(store["weight"].dims):
            section.draw("The shares through the year.", plots.seasonal_weights(store))
    if step == "trend" and {"slope", "p"} <= set(store):
        section.draw("Theil-Sen slope, tested by Mann-Kendall.", plots.trend_map(store))
    if "status" in store and set(store["status"].dims) - {"time"}:
        counts = json.loads(store.attrs["etcloud_status_counts"])
        total = sum(counts.values())
        shares = ", ".join(f"{key.replace('_', ' ')} {n / total:.1%}" for key, n in counts.items())
        section.draw(f"Of all values: {shares}.", plots.status_map(store))
    return section


def _about_uncertainty(store: xr.Dataset) -> str:
    words = ["One standard deviation of a single time step, averaged over the record."]
    if TOTAL in store:
        words.append("The total is the expected difference from a tower or a water balance.")
    if "et_uncertainty" in store:
        words.append(
            "The random part leaves out bias and the errors that the products share, "
            "so it is too small for an error bar."
        )
    return " ".join(words)


def _about_fit(fit: xr.Dataset) -> str:
    left_out, average = (float(fit[name].mean()) for name in ("left_out_rmse", "average_rmse"))
    return (
        f"The chosen model is {fit.attrs['model']}. At sites that neither the choice nor the fit "
        f"has seen, the mean RMSE is {left_out:.3f} mm/day, and that of the simple average is "
        f"{average:.3f} ({fit['left_out_rmse'].size} sites)."
    )


def _scored_where_fitted(stores: Mapping[str, xr.Dataset]) -> list[str]:
    """A warning for each correction that an `evaluate` step scores at its own references."""

    def inputs(store: xr.Dataset, step: str) -> list[str]:
        names = json.loads(store.attrs.get("etcloud_made_from", "{}"))
        return [n for n in names if n in stores and stores[n].attrs["etcloud_step"] == step]

    return [
        f"In {name}, {corrected} is scored at {len(seen)} site(s) that it was fitted to, which "
        f"flatters it. The section on {fit} has its RMSE at sites left out."
        for name, scores in stores.items()
        if scores.attrs["etcloud_step"] == "evaluate" and "site" in scores.coords
        for corrected in inputs(scores, "apply_correction")
        for fit in inputs(stores[corrected], "fit_correction")
        if (seen := set(map(str, scores["site"].values)) & set(stores[fit]["reference"].values))
    ]


def _perhaps_scored_where_fitted(stores: Mapping[str, xr.Dataset]) -> list[str]:
    """The same where the correction or its fit was not kept, so that its sites are unknown."""
    cautions = []
    for name, scores in stores.items():
        inputs = json.loads(scores.attrs.get("etcloud_made_from", "{}"))
        records = (_records(stores[key]).items() for key in (name, *inputs) if key in stores)
        unknown = [
            key for own in records for key, one in own if one["step"].endswith("_correction")
        ]
        if scores.attrs["etcloud_step"] == "evaluate" and unknown:
            cautions.append(
                f"In {name}, a correction may be scored at sites that it was fitted to, which "
                f"flatters it. Add {' and '.join(unknown)} to `keep`, and the report checks this."
            )
    return cautions


def _provenance(store: xr.Dataset) -> dict[str, Any]:
    return {
        "history": store.attrs["history"],
        "revision": store.attrs.get("etcloud_revision", 0),
        "inputs": store.attrs["etcloud_inputs"],
        "settings": _stated(json.loads(store.attrs["etcloud_settings"])),
        "warnings": json.loads(store.attrs["etcloud_warnings"]),
    }


def _records(store: xr.Dataset) -> dict[str, dict[str, Any]]:
    return dict(json.loads(store.attrs.get(NOT_KEPT, "{}")))


def _not_kept(
    stores: Mapping[str, xr.Dataset], identities: Mapping[str, str]
) -> tuple[dict[str, dict[str, Any]], list[str]]:
    """The provenance of what these stores rest on, and has no store of its own. Also a warning
    wherever another run has used its name for something else."""
    rows, cautions, seen = {}, [], dict(identities)
    for reader, store in stores.items():
        for name, one in _records(store).items():
            title = name
            if seen.setdefault(name, one["identity"]) != one["identity"]:
                title = f"{name} of {reader}"
                cautions.append(
                    f"{reader} was made from another {name} than the one on this page. "
                    f'Its settings are under "{title}" in the provenance.'
                )
            history = f"not kept: {one['step']}"
            rows[title] = one | {"history": history, "settings": _stated(one["settings"])}
    return rows, cautions


def _stated(settings: Mapping[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in settings.items() if value not in (None, {})}


def _cell(value: Any) -> str:
    if isinstance(value, float):
        return "" if value != value else f"{value:.3f}"
    return f"{value:,}" if isinstance(value, int) else str(value)
