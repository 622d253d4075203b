"""Joining the scans of a source's files into one series for each variable."""

import hashlib
from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import cache, partial

from etcloud.errors import EtcloudError, suggest, warn
from etcloud.sources.files.access import blaming
from etcloud.sources.files.opening import Files
from etcloud.sources.headers.checks import warn_of_unheeded
from etcloud.sources.headers.variable_names import the_one, unread_fields
from etcloud.sources.options import ReadOptions
from etcloud.sources.presets import preset_of, wanted_variables
from etcloud.sources.scanning.checks.totals import judge_conventions
from etcloud.sources.scanning.checks.values import check_values
from etcloud.sources.scanning.mosaic import as_tiles, check_tiles, different_grids
from etcloud.sources.scanning.scan import Piece, Scan, scan_files, scan_tables, shared
from etcloud.sources.scanning.series import Series
from etcloud.sources.scanning.sums import choose_parts, summed
from etcloud.sources.scanning.timeline import Found, join_in_time, report_gaps
from etcloud.sources.space.dimensions import Layout
from etcloud.variables.derived import explain_missing, ingredients

_FILES_PER_BATCH = 32
_REPEATED = ("name", "dims", "time_dim", "packing", "conversion", "attrs", "versions")


def find_series(
    options: ReadOptions, map_files: Callable[..., Iterable]
) -> tuple[list[Series], str]:
    """The series, and a fingerprint that changes whenever their files or their preset do."""
    with Files(options) as files:
        urls = files.find()
        batches = [urls[at : at + _FILES_PER_BATCH] for at in range(0, len(urls), _FILES_PER_BATCH)]
        scans = _gathered(map_files(partial(_scan_batch, options), batches))
        scans = scan_tables(options, scans, files)
        warn_of_unheeded({scan.file.url: scan.unheeded for scan in scans})
        choose_parts(scans, options)
        fields = _by_variable(scans, options)
        series = summed(
            {k: join_in_time(k.partition("+")[0], f, options) for k, f in fields.items()}
        )
        _judge(series, files, options)
    for one in series:
        report_gaps(one, series, options)
    used = [scan.file for scan in scans if scan.found]
    fingerprint = hashlib.sha256("".join(sorted(file.version for file in used)).encode())
    if options.product:
        fingerprint.update(preset_of(options).model_dump_json(exclude_defaults=True).encode())
    return series, fingerprint.hexdigest()


def _judge(everything: list[Series], files: Files, options: ReadOptions) -> None:
    """Conventions come first, since a wrong preset explains values that are out of range."""
    for series in everything:
        check_tiles(series)
    warnings = [judge_conventions(series, files, options) for series in everything]
    for series, warning in zip(everything, warnings, strict=True):
        try:
            check_values(series, files)
        except EtcloudError as error:
            if not warning:
                raise
            raise EtcloudError(f"{warning} As it is read now: {error}") from error
    if warning := next(filter(None, warnings), None):
        warn(warning)


def _scan_batch(options: ReadOptions, urls: list[str]) -> list[Scan]:
    return _gathered([scan_files(options, urls)])


def _gathered(batches: Iterable[list[Scan]]) -> list[Scan]:
    """The scans, with one copy of all that a file has in common with the one before."""
    scans: list[Scan] = []
    layouts: list[Layout] = []
    last: dict[str, Piece] = {}
    for batch in batches:
        layout_for = cache(partial(shared, known=layouts))
        for scan in batch:
            if scans and scan.offered == scans[-1].offered:
                scan.offered = scans[-1].offered
            for key, (piece, times) in scan.found.items():
                before = last.get(key, piece)
                same = {k: v for k in _REPEATED if (v := getattr(before, k)) == getattr(piece, k)}
                last[key] = replace(piece, layout=layout_for(piece.layout), **same)
                scan.found[key] = last[key], times
            scans.append(scan)
    return scans


def _on_one_grid(scans: list[Scan]) -> dict[str, Found]:
    variables: dict[str, Found] = defaultdict(list)
    layout_for = cache(partial(shared, known=[]))
    for scan in scans:
        for name, (piece, times) in scan.found.items():
            if (layout := layout_for(piece.layout)) is not piece.layout:
                piece = replace(piece, layout=layout)
            variables[name].append((piece, times))
            # A series without space, such as CO₂ for the globe, goes with any other's grid.
            if bool((head := variables[name][0][0]).layout.space.sizes) != bool(layout.space.sizes):
                raise different_grids(head, piece)
    tiles = as_tiles([[piece for piece, _ in found] for found in variables.values()])
    for found in variables.values() if tiles else ():
        found[:] = [(replace(p, layout=tiles.get(p.layout, p.layout)), t) for p, t in found]
    return variables


def _by_variable(scans: list[Scan], options: ReadOptions) -> dict[str, Found]:
    variables = _on_one_grid(scans)
    place = ", ".join(options.patterns[:3])
    offered = list(dict.fromkeys(name for scan in scans for name in scan.offered))
    if not offered and all(scan.file.format.has_groups for scan in scans):
        raise EtcloudError(
            f"{place} has no variables. If they lie in a group, save that group as a file."
        )
    wanted = wanted_variables(options)
    for name in options.only or ():
        if name not in wanted and not ingredients(name, variables):
            unread = unread_fields(options, variables)
            warning = f"{place}: {explain_missing(name, variables, unread)}"
            if not variables:
                raise EtcloudError(warning)
            warn(warning)
    for name, entry in wanted.items():
        # Of a preset's variables the files need hold only some.
        if name not in variables and (entry.required or not variables):
            missing = (entry.among(offered) or entry.choices or [name])[0]
            if missing in offered and missing in (entry.clues or ()):
                raise EtcloudError(
                    f"nothing in {place} says which variable its {missing} is. If it is {name}, "
                    f"state variables: {{{name}: {missing}}}."
                )
            if missing in offered:
                raise EtcloudError(f"{missing} in {place} holds no values. Fetch it again.")
            raise EtcloudError(f"{place} has no variable {missing!r}. {suggest(missing, offered)}")
    left_out = {name: why for scan in scans for name, why in scan.left_out.items()}
    warnings = [f"{name} in {place} is left out: {why}" for name, why in left_out.items()]
    if not variables:
        raise EtcloudError(
            " ".join(warnings)
            or f"{place} has no variable with a vocabulary name or a known standard name. Say "
            f"which to read, as in variables: {{et: NAME}}. {suggest('et', offered)}"
        )
    for warning in warnings:
        warn(warning)
    for name, found in variables.items():
        if name not in wanted:
            with blaming(place):
                the_one(name, sorted({piece.name for piece, _ in found}))
    return {name: variables[name] for name in (*wanted, *variables) if name in variables}
