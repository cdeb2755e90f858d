"""Find a system's tables, read them, and check them against each other."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from repsweep.data.inputs import Inputs, Series
from repsweep.data.options import SystemOptions
from repsweep.data.system.alignment import align
from repsweep.data.system.profiles import files_in, read_demand, read_factors
from repsweep.data.system.records import Record, read_lines, read_sites, read_technologies
from repsweep.data.tables.formats import WORKBOOKS, SheetOf, sheet_names
from repsweep.errors import InputError, gathering, suggest

NEEDED = ("demand", "capacity_factors", "sites")
TABLES = (*NEEDED, "lines", "technologies")
_DEAREST = 50_000
"""No plant costs this many euros for a kW, and nearly every one does for a MW."""


def read_system(source: Any, options: SystemOptions, built_in: Mapping[str, str]) -> Inputs:
    """Read a folder, a workbook with a sheet for each table, or a mapping from the tables' names.

    Args:
        source: See above.
        options: The study's [data].
        built_in: The kind of each technology that needs no row of its own.

    Returns:
        The series `demand` in GW and `capacity_factor`, and the tables `sites`, `lines` and `technologies`,
        each sorted by name.

    Raises:
        InputError: With the faults of all tables.
    """
    sites: dict[str, Record] = {}
    lines: dict[str, Record] = {}
    technologies: dict[str, Record] | None = None
    demand, factors = [], []
    with gathering() as attempt:
        sources, notices = _find(source, attempt)
        with attempt():
            sites = read_sites(sources["sites"], options, attempt) if "sites" in sources else {}
        with attempt():
            lines = read_lines(sources["lines"]) if "lines" in sources else {}
        with attempt():
            technologies = read_technologies(sources["technologies"]) if "technologies" in sources else {}
        named = [
            (record, key)
            for table, keys in ((lines, ("from", "to")), (sites, ("region",)))
            for record in table.values()
            for key in keys
        ]
        spelling = {record.values[key].lower(): record.values[key] for record, key in named}
        with attempt():
            demand = read_demand(sources["demand"], spelling.values(), options) if "demand" in sources else []
        with attempt():
            factors = (
                read_factors(sources["capacity_factors"], sites, options)
                if sites and "capacity_factors" in sources
                else []
            )
        regions = sorted({region for timed in demand for region in timed.values})
        for record, key in named:
            record.values[key] = spelling[record.values[key].lower()]
        with attempt():
            faults = [
                f"{record.place}: the region {record.values[key]!r} has no demand. "
                + suggest(record.values[key], regions)
                for record, key in named
                if regions and record.values[key] not in regions
            ]
            faults += [
                f"{r.place}: the line joins a region to itself. Correct it."
                for r in lines.values()
                if r.values["from"] == r.values["to"]
            ]
            faults += [] if technologies is None else _technology_faults(technologies, sites, built_in)
            if faults:
                raise InputError(*faults)
        if demand and factors:
            axis, (by_region, by_site), done = align(demand, factors, options)
    notices += [f"The region {r!r} has no site and no line." for r in regions if r.lower() not in spelling]
    notices += [*_technology_notices(technologies or {}, built_in), *_parallel_lines(lines)]
    return Inputs(
        series={
            name: Series(sorted(values), np.column_stack([values[label] for label in sorted(values)]))
            for name, values in (("demand", by_region), ("capacity_factor", by_site))
        },
        tables={
            "sites": {j: {k: sites[j].values[k] for k in ("technology", "region", "potential")} for j in sorted(sites)},
            "lines": {name: {k: lines[name].values[k] for k in ("from", "to", "km")} for name in sorted(lines)},
            "technologies": {name: record.values for name, record in sorted((technologies or {}).items())},
        },
        step_hours=axis.step / 3600,
        start=axis.moment(axis.start) if axis.dated else None,
        notices=[*notices, *done],
    )


def _find(source: Any, attempt: Any) -> tuple[dict[str, Any], list[str]]:
    """Each table's source, and a notice of what was passed over."""
    if isinstance(source, Mapping):
        origin, entries = "data", [(str(key), value) for key, value in source.items()]
    elif isinstance(source, Path) and source.is_dir():
        folders = [path for path in sorted(source.iterdir()) if path.is_dir() and _key(path.name) in TABLES]
        origin, entries = (
            str(source),
            [*((path.stem, path) for path in files_in(source)), *((path.name, path) for path in folders)],
        )
    elif isinstance(source, Path) and source.suffix.lower() in WORKBOOKS:
        origin, entries = str(source), [(name, SheetOf(source, name)) for name in sheet_names(source)]
    else:
        what = source if isinstance(source, Path) else f"a {type(source).__name__}"
        raise InputError(
            f"{what} is only one table. Give a folder, a workbook or a dictionary with {', '.join(NEEDED)}."
        )
    found: dict[str, Any] = {}
    others = [name for name, _ in entries if _key(name) not in TABLES]
    for name, value in entries:
        with attempt():
            if _key(name) in found:
                raise InputError(
                    f"{origin} has the table {_key(name)!r} twice: {found[_key(name)]} and {value}. Remove one."
                )
            if name in others and isinstance(source, Mapping):
                raise InputError(f"{origin} has an unknown table {name!r}. {suggest(name, TABLES)}")
            found |= {} if name in others else {_key(name): value}
    for name in NEEDED:
        with attempt():
            if name not in found:
                raise InputError(f"{origin} has no table {name!r}. Add {name}.csv: `repsweep init my-data` shows how.")
    return found, [f"{origin}: {', '.join(others[:10])} is no table of the model, and was not read."] if others else []


def _key(name: str) -> str:
    key = name.strip().lower().replace(" ", "_").replace("-", "_")
    return next((table for table in TABLES if table in (key, f"{key}s", f"{key[:-1]}ies")), key)


def _parallel_lines(lines: Mapping[str, Record]) -> Iterator[str]:
    ends = {(record.values["from"], record.values["to"]) for record in lines.values()}
    if both := sorted(f"{one} and {other}" for one, other in ends if one < other and (other, one) in ends):
        yield f"Lines are listed both ways between {'; '.join(both[:10])}. Each row is a line that serves both ways."


def _technology_notices(table: Mapping[str, Record], built_in: Mapping[str, str]) -> Iterator[str]:
    unlisted = [name for name, kind in built_in.items() if kind in ("thermal", "storage") and name not in table]
    if table and unlisted:
        yield (
            f"The table of technologies does not list {', '.join(unlisted)}, which can still be built at the "
            "model's own costs. To leave one out, give it a row with enabled = false."
        )
    for name, (_, values) in table.items():
        if values.get("cost", 0) > _DEAREST and values["enabled"]:
            yield f"The cost of {name!r}, {values['cost']:,.0f}, looks like one per MW. Costs are per kW, or per kWh."


def _technology_faults(
    table: Mapping[str, Record], sites: Mapping[str, Record], built_in: Mapping[str, str]
) -> Iterator[str]:
    kinds = dict(built_in) | {name: record.values.get("kind", built_in.get(name, "")) for name, record in table.items()}
    for name, (place, values) in table.items():
        if name in built_in and kinds[name] != built_in[name]:
            yield f"{place}: {name!r} is built in as {built_in[name]}. Leave its kind empty, or give it another name."
        needed = ["kind", "cost", "lifetime", *(["efficiency"] if kinds[name] in ("thermal", "storage") else [])]
        if name not in built_in and (missing := [word for word in needed if word not in values]):
            yield f"{place}: {name!r} is not built in, so it needs {', '.join(missing)}. Add them."
        unused = [
            word for word in ("variable_om", "fuel_cost") if values.get(word) and kinds[name] not in ("thermal", "")
        ]
        if kinds[name] in ("renewable", "line") and values.get("efficiency", 1) != 1:
            unused.append("efficiency")
        if unused:
            yield f"{place}: the model has no {unused[0]} for {name!r}. Leave it empty."
    renewable = [name for name, kind in kinds.items() if kind == "renewable"]
    for place, values in sites.values():
        if values["technology"] not in renewable:
            hint = suggest(values["technology"], renewable)
            yield f"{place}: {values['technology']!r} is no renewable technology. {hint} Or add it to technologies."
