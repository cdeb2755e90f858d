"""Read demand and capacity factors, from one wide table or from a folder with a file for each region or site."""

import re
from collections import Counter
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import NamedTuple

import numpy as np

from repsweep.data.calendar import HOUR
from repsweep.data.options import SystemOptions
from repsweep.data.system import downloads
from repsweep.data.system.records import Site
from repsweep.data.system.units import PowerUnit, power_unit
from repsweep.data.tables.clock import Clock, read_clock
from repsweep.data.tables.formats import SUFFIXES, TableSource, read_table
from repsweep.data.tables.series import DataColumn, TimedColumns, data_columns, read_columns
from repsweep.data.tables.table import Table
from repsweep.data.tables.time_columns import TIME_HEADINGS
from repsweep.errors import InputError, gathering, suggest

_SUMS = ("total", "sum", "all", "mean", "average")
_YEAR_IN_NAME = re.compile(r"[ _.-]*(?<!\d)(19|20)\d\d$|^(19|20)\d\d[ _.-]+")


class _FactorColumn(NamedTuple):
    """Where a site's series is: the column's position, the unit in its heading, and the capacity to divide by."""

    position: int
    unit: str
    capacity: float = 1.0


def files_in(folder: Path) -> list[Path]:
    """List the tables in a folder, without what editors and file managers leave beside them."""
    tables = (path for path in folder.iterdir() if path.suffix.lower() in SUFFIXES and path.is_file())
    return sorted(path for path in tables if not path.name.startswith((".", "~$")) and path.stem.lower() != "readme")


def _tables_in(source: TableSource, labels: Collection[str]) -> list[tuple[TableSource, str]]:
    """Return each table with the name that its file gives it, which is "" unless it is one of a folder's.

    Files such as sun_2019.csv and sun_2020.csv are both named "sun", unless `labels` has their full names.
    """
    if not (isinstance(source, Path) and source.is_dir()):
        return [(source, "")]
    files = files_in(source)
    if not files:
        raise InputError(f"{source} holds no table. Add a CSV file for each region or site.")
    stems = {path.stem.lower() for path in files}
    yearless = {path: _YEAR_IN_NAME.sub("", path.stem, count=1) for path in files}
    files_named = Counter(name.lower() for name in yearless.values())
    tables: list[tuple[TableSource, str]] = []
    for path, name in yearless.items():
        is_named_in_full = path.stem.lower() in labels or path.name.lower() in labels
        is_one_year = name.lower() not in stems and (name.lower() in labels or files_named[name.lower()] > 1)
        tables.append((path, name if name and is_one_year and not is_named_in_full else path.stem))
    return tables


def _open(source: TableSource, name: str, labels: Collection[str], options: SystemOptions) -> tuple[Table, Clock]:
    table = read_table(source, name, {*labels, *TIME_HEADINGS, *downloads.HEADINGS}, is_series=True)
    headings = {heading.lower() for heading in table.header}
    if headings & {"value", name} and headings & {"region", "site"}:
        raise InputError(f"{table.origin} has a row for each time and label. Give each label a column of its own.")
    return table, read_clock(table, labels, options, downloads.is_ninja(table))


def read_demand(source: TableSource, regions: Collection[str], options: SystemOptions) -> list[TimedColumns]:
    """Read demand in GW by region. `regions` are those that other tables name, whose spelling is kept."""
    spelling = {region.lower(): region for region in regions}
    files = []
    with gathering() as attempt:
        for table_source, file_name in _tables_in(source, spelling):
            with attempt():
                table, clock = _open(table_source, "demand", spelling, options)
                columns = _demand_columns(table, clock, file_name, spelling)
                units: dict[str, PowerUnit] = {}
                for region, column in columns.items():
                    with attempt():
                        what = repr(table.header[column.position]) if column.unit else "demand"
                        place = f"{table.origin}: {what}"
                        units[region] = power_unit(place, column.unit, options.demand_unit, "demand_unit", True)
                positions = {region: column.position for region, column in columns.items()}
                energies = [region for region, unit in units.items() if unit.is_energy]
                timed = read_columns(table, clock, positions, options, energies=energies)
                for region, unit in units.items():
                    hours = timed.axis.step / HOUR if unit.is_energy else 1
                    timed.values[region] /= unit.per_gigawatt * hours
                files.append(timed)
    return files


def _demand_columns(table: Table, clock: Clock, file_name: str, spelling: Mapping[str, str]) -> dict[str, DataColumn]:
    """Return each region's column. `spelling` has the known regions by their names in lower case."""
    only_region = next(iter(spelling.values())) if len(spelling) == 1 else ""
    download = downloads.recognise(table)
    if download:
        known = [name for name in (file_name, *download.names) if name.lower() in spelling]
        candidates = [*known, file_name, only_region, *download.names[1:]]
        columns = {next(filter(None, candidates), "region"): DataColumn(download.column, download.unit)}
    else:
        columns = data_columns(table, clock, spelling)
        (heading, column), *others = columns.items()
        if not others and (file_name.lower() in spelling or heading.lower() not in spelling):
            columns = {file_name or only_region or heading: column}
    sums = [name for name in columns if name.lower() in _SUMS and name.lower() not in spelling]
    if sums:
        raise InputError(f"{table.origin}: the column {sums[0]!r} would count as a region. Remove it.")
    return {spelling.get(name.lower(), name): column for name, column in columns.items()}


def read_factors(source: TableSource, sites: Mapping[str, Site], options: SystemOptions) -> list[TimedColumns]:
    """Read capacity factors by site. Columns and files that are no site's are left out, with a notice."""
    labels = {label.lower() for name, site in sites.items() for label in (name, site.column) if label}
    file_names = {(site.file or name).lower() for name, site in sites.items()}
    files, unused = [], []
    served: set[str] = set()
    with gathering() as attempt:
        for table_source, file_name in _tables_in(source, file_names):
            with attempt():
                table, clock = _open(table_source, "capacity_factors", labels, options)
                columns, others = _factor_columns(table, clock, file_name, sites, labels)
                served |= columns.keys()
                unused += others
                if not columns:
                    continue
                timed = read_columns(table, clock, {site: column.position for site, column in columns.items()}, options)
                for site, (position, unit, capacity) in columns.items():
                    with attempt():
                        unit = unit or options.capacity_factor_unit
                        _to_fraction(timed, site, table.header[position], unit, capacity)
                files.append(timed)
    origin = source if isinstance(source, Path) else "capacity_factors"
    faults = [
        f"{site.place}: {origin} has no series for the site {name!r}. "
        + (suggest(name, unused) if unused else "Add one, or remove the site.")
        for name, site in sites.items()
        if name not in served
    ]
    if faults:
        raise InputError(*faults)
    if unused and files:
        files[0].notices.append(f"No site uses these capacity factors: {', '.join(unused[:10])}.")
    return files


def _factor_columns(
    table: Table, clock: Clock, file_name: str, sites: Mapping[str, Site], labels: set[str]
) -> tuple[dict[str, _FactorColumn], list[str]]:
    """Return the column of each site whose series a table holds, and the names of what no site uses."""
    download = downloads.recognise(table)
    columns = {name.lower(): column for name, column in data_columns(table, clock, labels).items()}
    names_of_file = (file_name.lower(), Path(table.origin).name.lower()) if file_name else ()
    picked = {}
    for name, site in sites.items():
        is_sites_file = (site.file or name).lower() in names_of_file
        if site.file and not is_sites_file:
            continue
        heading = (site.column or name).lower()
        # Among many files, a column such as "electricity" is the site's only in its own file.
        if heading in columns and (is_sites_file or not (site.column and file_name)):
            column = columns[heading]
        elif not is_sites_file:
            continue
        elif download and not site.column:
            column = DataColumn(download.column, "")
        elif len(columns) == 1 and not site.column:
            (column,) = columns.values()
        else:
            raise InputError(
                f"{site.place}: say under 'column' which of {table.origin} is its own: {', '.join(columns)}."
            )
        if download and column.position == download.column:
            picked[name] = _FactorColumn(column.position, "", download.capacity)
        else:
            picked[name] = _FactorColumn(*column)
    if file_name:
        return picked, [] if picked else [file_name]
    used = {column.position for column in picked.values()}
    return picked, [table.header[column.position] for column in columns.values() if column.position not in used]


def _to_fraction(timed: TimedColumns, site: str, heading: str, unit: str, capacity: float) -> None:
    """Scale a site's series to a share of its capacity, in place, and refuse one above 1."""
    if "w" in unit.lower():
        raise InputError(
            f"{timed.origin}: {heading!r} is in {unit}. Divide it by the capacity, to get a share from 0 to 1."
        )
    values, axis = timed.values[site], timed.axis
    values /= capacity * (100 if unit == "%" else 1)
    peak = int(np.nanargmax(values))
    if values[peak] <= 1 + 1e-9:
        return
    remedy = 'If these are per cent, add [%] to the heading, or capacity_factor_unit = "%" under [data]'
    if values[peak] < 1.5 or unit:
        remedy = "Cut it off at 1"
    raise InputError(
        f"{timed.origin}: {heading!r} is {values[peak]:g} at {axis.describe(axis.start + peak * axis.step)}, "
        f"and a capacity factor is at most 1. {remedy}."
    )
