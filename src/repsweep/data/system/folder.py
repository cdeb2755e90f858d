"""Find a system's tables, read them, and check them against each other."""

import logging
from collections.abc import Collection, Iterator, Mapping
from dataclasses import replace
from pathlib import Path

from repsweep.data.inputs import Inputs
from repsweep.data.options import SystemOptions
from repsweep.data.system.alignment import align
from repsweep.data.system.profiles import files_in, read_demand, read_factors
from repsweep.data.system.records import Line, Site, Technology, read_lines, read_sites, read_technologies
from repsweep.data.tables.formats import WORKBOOKS, SheetOf, TableSource, sheet_names
from repsweep.data.tables.series import TimedColumns, as_inputs
from repsweep.errors import Attempt, InputError, gathering, suggest

logger = logging.getLogger(__name__)

NEEDED = ("demand", "capacity_factors", "sites")
TABLES = (*NEEDED, "lines", "technologies")
_DEAREST = 50_000
"""No plant costs this many euros for a kW, and nearly every one does for a MW."""


def read_system(
    source: Path | Mapping[str, TableSource], options: SystemOptions, built_in: Mapping[str, str]
) -> Inputs:
    """Read a user's system.

    Args:
        source: A folder, a workbook with a sheet for each table, or a mapping from the tables' names.
        options: The study's [data].
        built_in: The kind of each technology that needs no row of its own.

    Returns:
        The series `demand` in GW and `capacity_factor`, and the tables `sites`, `lines` and `technologies`,
        each sorted by name. If weather years do not begin in January, the table `calendar` says when.

    Raises:
        InputError: With the faults of all tables.
    """
    sites: dict[str, Site] = {}
    lines: dict[str, Line] = {}
    technologies: dict[str, Technology] | None = None
    demand: list[TimedColumns] = []
    factors: list[TimedColumns] = []
    with gathering() as attempt:
        sources, notices = _find_tables(source, attempt)
        logger.info("Reading the tables %s", ", ".join(sources))
        with attempt():
            sites = read_sites(sources["sites"], options, attempt) if "sites" in sources else {}
        with attempt():
            lines = read_lines(sources["lines"]) if "lines" in sources else {}
        with attempt():
            technologies = read_technologies(sources["technologies"]) if "technologies" in sources else {}
        named_regions = _unify_regions(sites, lines)
        with attempt():
            if "demand" in sources:
                demand = read_demand(sources["demand"], named_regions, options)
        with attempt():
            if sites and "capacity_factors" in sources:
                factors = read_factors(sources["capacity_factors"], sites, options)
        regions = sorted({region for file in demand for region in file.values})
        with attempt():
            faults = list(_region_faults(regions, sites, lines))
            if technologies is not None:
                faults += _technology_faults(technologies, sites, built_in)
            if faults:
                raise InputError(*faults)
        if demand and factors:
            aligned = align(demand, factors, options)

    technologies = technologies or {}
    notices += [f"The region {region!r} has no site and no line." for region in regions if region not in named_regions]
    notices += [*_technology_notices(technologies, built_in), *_parallel_lines(lines), *aligned.notices]
    series = {"demand": dict(sorted(aligned.demand.items())), "capacity_factor": dict(sorted(aligned.weather.items()))}
    tables = _plain_tables(sites, lines, technologies)
    if options.year_start_month != 1:
        # As a table it has a checksum, so results for different years never mix.
        tables["calendar"] = {"year_start_month": options.year_start_month}
    return replace(as_inputs(aligned.axis, series, notices), tables=tables)


def _plain_tables(
    sites: Mapping[str, Site], lines: Mapping[str, Line], technologies: Mapping[str, Technology]
) -> dict[str, Mapping[str, object]]:
    """Write the rows as the dictionaries that `Inputs.tables` holds. Stored runs have their checksums."""
    return {
        "sites": {
            name: {"technology": site.technology, "region": site.region, "potential": site.potential}
            for name, site in sorted(sites.items())
        },
        "lines": {
            name: {"from": line.ends[0], "to": line.ends[1], "km": line.km} for name, line in sorted(lines.items())
        },
        "technologies": {
            name: {**row.numbers, **({"kind": row.kind} if row.kind else {}), "enabled": row.enabled}
            for name, row in sorted(technologies.items())
        },
    }


def _find_tables(
    source: Path | Mapping[str, TableSource], attempt: Attempt
) -> tuple[dict[str, TableSource], list[str]]:
    """Return where each table is, and a notice of what was passed over."""
    origin = "data" if isinstance(source, Mapping) else str(source)
    tables: dict[str, TableSource] = {}
    others = []
    for name, entry in _entries(source):
        with attempt():
            table = _table_name(name)
            if table in tables:
                raise InputError(f"{origin} has the table {table!r} twice: {tables[table]} and {entry}. Remove one.")
            if table in TABLES:
                tables[table] = entry
            elif isinstance(source, Mapping):
                raise InputError(f"{origin} has an unknown table {name!r}. {suggest(name, TABLES)}")
            else:
                others.append(name)
    for name in NEEDED:
        with attempt():
            if name not in tables:
                raise InputError(f"{origin} has no table {name!r}. Add {name}.csv: `repsweep init my-data` shows how.")
    notices = [f"{origin}: {', '.join(others[:10])} is no table of the model, and was not read."] if others else []
    return tables, notices


def _entries(source: Path | Mapping[str, TableSource]) -> list[tuple[str, TableSource]]:
    """List the files, sheets or objects that may be tables, with their names."""
    if isinstance(source, Mapping):
        return [(str(name), entry) for name, entry in source.items()]
    if isinstance(source, Path) and source.is_dir():
        folders = [path for path in sorted(source.iterdir()) if path.is_dir() and _table_name(path.name) in TABLES]
        return [*((path.stem, path) for path in files_in(source)), *((path.name, path) for path in folders)]
    if isinstance(source, Path) and source.suffix.lower() in WORKBOOKS:
        return [(name, SheetOf(source, name)) for name in sheet_names(source)]
    what = source if isinstance(source, Path) else f"a {type(source).__name__}"
    raise InputError(f"{what} is only one table. Give a folder, a workbook or a dictionary with {', '.join(NEEDED)}.")


def _table_name(name: str) -> str:
    """Return the table that a name such as "Capacity Factor" stands for, or else the name in lower case."""
    key = name.strip().lower().replace(" ", "_").replace("-", "_")
    spellings = (key, f"{key}s", f"{key[:-1]}ies")
    return next((table for table in TABLES if table in spellings), key)


def _unify_regions(sites: Mapping[str, Site], lines: Mapping[str, Line]) -> list[str]:
    """Give each region one letter case in all rows, which is that of its last mention. Return the regions."""
    mentions = [end for line in lines.values() for end in line.ends] + [site.region for site in sites.values()]
    spelling = {region.lower(): region for region in mentions}
    for site in sites.values():
        site.region = spelling[site.region.lower()]
    for line in lines.values():
        line.ends = spelling[line.ends[0].lower()], spelling[line.ends[1].lower()]
    return list(spelling.values())


def _region_faults(regions: Collection[str], sites: Mapping[str, Site], lines: Mapping[str, Line]) -> Iterator[str]:
    """Check sites and lines against the `regions` that have demand, if those are known."""
    mentions = [(line.place, end) for line in lines.values() for end in line.ends]
    mentions += [(site.place, site.region) for site in sites.values()]
    for place, region in mentions:
        if regions and region not in regions:
            yield f"{place}: the region {region!r} has no demand. {suggest(region, regions)}"
    for line in lines.values():
        if line.ends[0] == line.ends[1]:
            yield f"{line.place}: the line joins a region to itself. Correct it."


def _parallel_lines(lines: Mapping[str, Line]) -> Iterator[str]:
    ends = {line.ends for line in lines.values()}
    both_ways = sorted(f"{one} and {other}" for one, other in ends if one < other and (other, one) in ends)
    if both_ways:
        pairs = "; ".join(both_ways[:10])
        yield f"Lines are listed both ways between {pairs}. Each row is a line that serves both ways."


def _technology_notices(technologies: Mapping[str, Technology], built_in: Mapping[str, str]) -> Iterator[str]:
    unlisted = [name for name, kind in built_in.items() if kind in ("thermal", "storage") and name not in technologies]
    if technologies and unlisted:
        yield (
            f"The table of technologies does not list {', '.join(unlisted)}, which can still be built at the "
            "model's own costs. To leave one out, give it a row with enabled = false."
        )
    for name, row in technologies.items():
        cost = row.numbers.get("cost", 0)
        if cost > _DEAREST and row.enabled:
            yield f"The cost of {name!r}, {cost:,.0f}, looks like one per MW. Costs are per kW, or per kWh."


def _technology_faults(
    technologies: Mapping[str, Technology], sites: Mapping[str, Site], built_in: Mapping[str, str]
) -> Iterator[str]:
    kinds = dict(built_in) | {name: row.kind for name, row in technologies.items() if row.kind}
    for name, row in technologies.items():
        kind = kinds.get(name, "")
        if name in built_in and kind != built_in[name]:
            yield f"{row.place}: {name!r} is built in as {built_in[name]}. Leave its kind empty, or rename it."
        needed = ["cost", "lifetime", "efficiency"] if kind in ("thermal", "storage") else ["cost", "lifetime"]
        missing = ([] if kind else ["kind"]) + [column for column in needed if column not in row.numbers]
        if missing and name not in built_in:
            yield f"{row.place}: {name!r} is not built in, so it needs {', '.join(missing)}. Add them."
        unused = _unused_columns(row, kind)
        if unused:
            yield f"{row.place}: the model has no {unused[0]} for {name!r}. Leave it empty."
    renewable = [name for name, kind in kinds.items() if kind == "renewable"]
    for site in sites.values():
        if site.technology not in renewable:
            hint = suggest(site.technology, renewable)
            yield f"{site.place}: {site.technology!r} is no renewable technology. {hint} Or add it to technologies."


def _unused_columns(row: Technology, kind: str) -> list[str]:
    """List the values in a row that the equations would ignore for its kind."""
    only_for = {"variable_om": "thermal", "fuel_cost": "thermal", "self_discharge": "storage"}
    unused = [column for column, user in only_for.items() if row.numbers.get(column) and kind not in (user, "")]
    if kind in ("renewable", "line") and row.numbers.get("efficiency", 1) != 1:
        unused.append("efficiency")
    return unused
