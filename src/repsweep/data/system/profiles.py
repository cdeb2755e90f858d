"""Demand and capacity factors, from one wide table or from a folder with a file for each region or site."""

from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from repsweep.data.options import SystemOptions
from repsweep.data.system import downloads
from repsweep.data.system.records import Record
from repsweep.data.system.units import per_gigawatt
from repsweep.data.tables.clock import TIME_WORDS, Clock, read_clock
from repsweep.data.tables.formats import SUFFIXES, read_table
from repsweep.data.tables.series import Timed, data_columns, evenly
from repsweep.data.tables.table import Table
from repsweep.errors import InputError, gathering, suggest

_SUMS = ("total", "sum", "all", "mean", "average")
Picked = dict[str, tuple[int, str, float]]
"""For each label: its column, the unit in the heading, and what to divide by."""


def files_in(folder: Path) -> list[Path]:
    """The tables in a folder, without what editors and file managers leave beside them."""
    found = (path for path in folder.iterdir() if path.suffix.lower() in SUFFIXES and path.is_file())
    return sorted(path for path in found if not path.name.startswith((".", "~$")) and path.stem.lower() != "readme")


def _sources(source: Any) -> list[tuple[Any, str]]:
    """Each table, with the name of its file if it is one of a folder's."""
    if not (isinstance(source, Path) and source.is_dir()):
        return [(source, "")]
    if not (files := files_in(source)):
        raise InputError(f"{source} holds no table. Add a CSV file for each region or site.")
    return [(path, path.stem) for path in files]


def _open(source: Any, name: str, labels: Collection[str], options: SystemOptions) -> tuple[Table, Clock]:
    table = read_table(source, name, {*labels, *TIME_WORDS[:-1], *downloads.HEADINGS})
    if {"value", name} & (lowered := {heading.lower() for heading in table.header}) and {"region", "site"} & lowered:
        raise InputError(f"{table.origin} has a row for each time and label. Give each label a column of its own.")
    return table, read_clock(table, labels, options, downloads.zone_of(table))


def read_demand(source: Any, regions: Collection[str], options: SystemOptions) -> list[Timed]:
    """GW by region. `regions` are those that other tables name, whose spelling is kept."""
    spelling, found = {region.lower(): region for region in regions}, []
    with gathering() as attempt:
        for one, stem in _sources(source):
            with attempt():
                table, clock = _open(one, "demand", spelling, options)
                if download := downloads.recognise(table):
                    only = list(regions) if len(regions) == 1 and not stem else []
                    names = [
                        *(n for n in (stem, *download.names) if n.lower() in spelling),
                        *only,
                        stem,
                        *download.names[1:],
                    ]
                    columns = {next(filter(None, names), "region"): (download.column, download.unit)}
                else:
                    columns = data_columns(table, clock, spelling)
                    if len(columns) == 1 and (stem.lower() in spelling or next(iter(columns)).lower() not in spelling):
                        name = stem or (next(iter(regions)) if len(regions) == 1 else next(iter(columns)))
                        columns = {name: next(iter(columns.values()))}
                for name in [name for name in columns if name.lower() in _SUMS and name.lower() not in spelling]:
                    raise InputError(f"{table.origin}: the column {name!r} would count as a region. Remove it.")
                columns = {spelling.get(name.lower(), name): own for name, own in columns.items()}
                per_gw = {}
                for name, (at, unit) in columns.items():
                    with attempt():
                        place = f"{table.origin}: {table.header[at]!r}" if unit else f"{table.origin}: demand"
                        per_gw[name] = [
                            per_gigawatt(place, unit, options.demand_unit, "demand_unit", h) for h in (1, 2)
                        ]
                timed = evenly(table, clock, {name: at for name, (at, _) in columns.items()}, options)
                for name, (hourly, longer) in per_gw.items():
                    timed.values[name] /= hourly * (1 if hourly == longer else timed.axis.step / 3600)
                found.append(timed)
    return found


def read_factors(source: Any, sites: Mapping[str, Record], options: SystemOptions) -> list[Timed]:
    """Capacity factors by site. Columns and files that are no site's are left out, with a notice."""
    labels = {
        name.lower() for site, record in sites.items() for name in (site, record.values.get("column", "")) if name
    }
    found, unused = [], []
    seen: set[str] = set()
    with gathering() as attempt:
        for one, stem in _sources(source):
            with attempt():
                table, clock = _open(one, "capacity_factors", labels, options)
                picked, others = _pick(table, clock, stem, sites, labels)
                seen |= picked.keys()
                unused += others
                if picked:
                    timed = evenly(table, clock, {site: at for site, (at, _, _) in picked.items()}, options)
                    for site, (at, unit, divisor) in picked.items():
                        with attempt():
                            _to_fraction(timed, site, table.header[at], unit or options.capacity_factor_unit, divisor)
                    found.append(timed)
    if missing := [site for site in sites if site not in seen]:
        origin = source if isinstance(source, Path) else "capacity_factors"
        raise InputError(
            *(
                f"{sites[site].place}: {origin} has no series for the site {site!r}. "
                + (suggest(site, unused) if unused else "Add one, or remove the site.")
                for site in missing
            )
        )
    if unused and found:
        found[0].notices.append(f"No site uses these capacity factors: {', '.join(unused[:10])}.")
    return found


def _pick(
    table: Table, clock: Clock, stem: str, sites: Mapping[str, Record], labels: set[str]
) -> tuple[Picked, list[str]]:
    """The sites whose series a table holds, and what else it holds."""
    download, name = downloads.recognise(table), Path(table.origin).name.lower()
    columns = {heading.lower(): own for heading, own in data_columns(table, clock, labels).items()}
    picked: Picked = {}
    for site, record in sites.items():
        file, column = (record.values.get(key, "").lower() for key in ("file", "column"))
        is_own = bool(stem) and (file in (name, stem.lower()) if file else stem.lower() == site.lower())
        if file and not is_own:
            continue
        if (column or site.lower()) in columns and (is_own or not (column and stem)):
            picked[site] = *columns[column or site.lower()], 1.0
        elif is_own and not column and download:
            picked[site] = download.column, "", download.divisor
        elif is_own and not column and len(columns) == 1:
            picked[site] = *next(iter(columns.values())), 1.0
        elif is_own:
            raise InputError(
                f"{record.place}: say under 'column' which of {table.origin} is its own: {', '.join(columns)}."
            )
        if site in picked and download and picked[site][0] == download.column:
            picked[site] = download.column, "", download.divisor
    used = {at for at, _, _ in picked.values()}
    return picked, ([] if picked else [stem]) if stem else [
        table.header[at] for at, _ in columns.values() if at not in used
    ]


def _to_fraction(timed: Timed, site: str, heading: str, unit: str, divisor: float) -> None:
    if "w" in unit.lower():
        raise InputError(
            f"{timed.origin}: {heading!r} is in {unit}. Divide it by the capacity, to get a share from 0 to 1."
        )
    values, axis = timed.values[site], timed.axis
    values /= divisor * (100 if unit == "%" else 1)
    if values.max() > 1 + 1e-9:
        at = int(np.argmax(values))
        remedy = (
            "Cut it off at 1"
            if values[at] < 1.5 or unit
            else 'If these are per cent, add [%] to the heading, or capacity_factor_unit = "%" under [data]'
        )
        raise InputError(
            f"{timed.origin}: {heading!r} is {values[at]:g} at {axis.words(axis.start + at * axis.step)}, "
            f"and a capacity factor is at most 1. {remedy}."
        )
