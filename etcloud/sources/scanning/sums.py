"""Variables that are the sum of several fields, which may lie in different files."""

from dataclasses import replace

import numpy as np

from etcloud.errors import EtcloudError, warn
from etcloud.sources.options import ReadOptions
from etcloud.sources.presets import Wanted, wanted_variables
from etcloud.sources.presets.loading import quirks_of
from etcloud.sources.scanning.scan import Scan
from etcloud.sources.scanning.series import Series


def choose_parts(scans: list[Scan], options: ReadOptions) -> None:
    """Keep a sum's parts only if all are needed and there. The first takes the variable's name."""
    found = {key for scan in scans for key in scan.found}
    for name, entry in wanted_variables(options).items():
        if name in found and quirks_of(options.product).best_name_only:
            _keep_best_field(scans, name, entry)
        keys = [f"{name}+{part}" for part in entry.sum_of or ()]
        if not found.intersection(keys):
            continue
        lacking = [key.partition("+")[2] for key in keys if key not in found]
        if lacking and name not in found:
            warning = (
                f"{name} is the sum of {', '.join(entry.sum_of or ())}, but "
                f"{', '.join(options.patterns[:3])} has no {lacking[0]!r}. Add its files"
            )
            if entry.required:
                raise EtcloudError(f"{warning}.")
            warn(f"{warning}, or say with `only` what to read.")
        for scan in scans:
            if lacking or name in found:
                scan.found = {key: value for key, value in scan.found.items() if key not in keys}
            elif keys[0] in scan.found:
                scan.found[name] = scan.found.pop(keys[0])


def _keep_best_field(scans: list[Scan], name: str, entry: Wanted) -> None:
    fields = [(scan, scan.found[name][0].name) for scan in scans if name in scan.found]
    best = entry.among({field for _, field in fields})[:1]
    for scan, field in fields:
        if best and field not in best:
            del scan.found[name]


def summed(fields: dict[str, Series]) -> list[Series]:
    """Each variable, with the fields called `variable+field` as its addends."""
    variables = {key: series for key, series in fields.items() if "+" not in key}
    for part in (series for key, series in fields.items() if "+" in key):
        whole = variables[part.name]
        if not np.array_equal(part.intervals, whole.intervals):
            a, b = whole.pieces[0], part.pieces[0]
            raise EtcloudError(
                f"{a.name} in {a.file.url} and {b.name} in {b.file.url} add up to {part.name}, but "
                "do not have the same time steps. Add the files that are missing."
            )
        variables[part.name] = replace(whole, addends=(*whole.addends, part))
    return list(variables.values())
