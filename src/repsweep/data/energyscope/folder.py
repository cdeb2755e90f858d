"""Read an EnergyScope TD data folder, as the model's own users keep it."""

import math
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from repsweep.data.energyscope.published import CREDIT, ENERGYSCOPE
from repsweep.data.energyscope.settings import read_settings
from repsweep.data.inputs import HOURS_PER_YEAR, Inputs, Series, Tables
from repsweep.data.text import Sheet, read_sheet
from repsweep.errors import InputError, gathering, suggest

NO_BOUND = 1e14
"""A larger number stands for none."""
PROFILES = ("ELECTRICITY_VAR", "HEAT_LOW_T_SH", "SPACE_COOLING", "MOBILITY_PASSENGER", "MOBILITY_FREIGHT")
MOBILITY = ("MOB_PUBLIC", "MOB_PRIVATE", "MOB_FREIGHT_RAIL", "MOB_FREIGHT_ROAD", "MOB_FREIGHT_BOAT")

_FLAT = ("ELECTRICITY", "HEAT_HIGH_T", "HEAT_LOW_T_HW", "PROCESS_COOLING", "NON_ENERGY")
"""The demands that are the same in every hour."""
_LAYERS_OF = {
    "ELECTRICITY_VAR": ("ELECTRICITY",),
    **dict.fromkeys(("HEAT_LOW_T_SH", "HEAT_LOW_T_HW"), ("HEAT_LOW_T_DHN", "HEAT_LOW_T_DECEN")),
    "MOBILITY_PASSENGER": MOBILITY[:2],
    "MOBILITY_FREIGHT": MOBILITY[2:],
    "NON_ENERGY": (),
}
"""The layers that a demand falls on, unless it is the one of its own name."""
_SECTORS = ("HOUSEHOLDS", "SERVICES", "INDUSTRY", "TRANSPORTATION")
_TECHNOLOGY = ("c_inv", "c_maint", "gwp_constr", "lifetime", "c_p", "fmin_perc", "fmax_perc", "f_min", "f_max")
_STORE = ("storage_charge_time", "storage_discharge_time", "storage_availability", "storage_losses")
_END_USE = "END_USES_TYPES_OF_CATEGORY"
Table = dict[str, dict[str, Any]]
"""Cells by the names of their row and column. Most are numbers, and a few are text."""
Faults = Iterator[tuple[str, str]]
"""Each fault's file, and what is wrong with it."""


def read_energyscope(folder: Path) -> Inputs:
    """Read and cross-check the ten files.

    Returns:
        The series `demand`, as fractions of the year's, and `capacity_factor`. The tables `technologies`,
        `resources` and `stores` by name, `flows` by name and layer, `yearly_demand`, `layers`, `end_uses`
        and `settings`.

    Raises:
        InputError: With everything that is missing or wrong.
    """
    if not folder.is_dir():
        raise InputError(f"{folder} is no folder. Give the one that holds Technologies.csv.")
    tables: dict[str, Any] = {}
    with gathering() as attempt:
        with attempt():
            tables["technologies"] = _read_named(folder / "Technologies.csv", "Technologies param", _TECHNOLOGY)
        with attempt():
            numbers, words = ("avail", "gwp_op", "c_op"), ("Category",)
            tables["resources"] = _read_named(folder / "Resources.csv", "parameter name", numbers, words)
        with attempt():
            by_sector = _read_named(folder / "Demand.csv", "parameter name", _SECTORS)
            tables["yearly_demand"] = {use: sum(row.values()) for use, row in by_sector.items()}
        with attempt():
            sheet = read_sheet(folder / "END_USES_CATEGORIES.csv", {_END_USE})
            tables["end_uses"] = sorted({row[_column(sheet, _END_USE)] for _, row in sheet.rows} - {""})
        with attempt():
            tables["layers"], tables["flows"] = _read_by_layer(folder / "Layers_in_out.csv")
        with attempt():
            tables["stores"] = _read_stores(folder)
        with attempt():
            tables["settings"] = read_settings(folder / "misc.json")
        with attempt():
            columns = _read_series(folder / "Time_series.csv")
    checks = _check_units(tables), _check_demands(tables, columns), _check_settings(tables), _check_mobility(tables)
    faults = [f"{folder / file}: {fault}" for check in checks for file, fault in check]
    if faults:
        raise InputError(*faults)
    profiles = [columns.pop(use, np.zeros(HOURS_PER_YEAR)) for use in PROFILES]
    factors = np.array(list(columns.values())).reshape(-1, HOURS_PER_YEAR).T
    limit = tables["settings"].pop("gwp_limit")
    unused = f"{folder / 'misc.json'} has gwp_limit = {limit:g}, which is not used. Set gwp_limit under [model]."
    is_published = any(all(file.is_in(folder) for file in data_set.files) for data_set in ENERGYSCOPE)
    return Inputs(
        {"demand": Series(PROFILES, np.column_stack(profiles)), "capacity_factor": Series(list(columns), factors)},
        tables,
        source=CREDIT if is_published else "",
        notices=[unused] if limit < 1e9 else [],
    )


def _column(sheet: Sheet, name: str) -> int:
    positions = [position for position, heading in enumerate(sheet.header) if heading.lower() == name.lower()]
    if len(positions) != 1:
        raise InputError(f"{sheet.path} has {len(positions)} columns {name!r}. Give it one.")
    return positions[0]


def _by_row(sheet: Sheet, key: int, numbers: Sequence[str], words: Sequence[str] = ()) -> Table:
    """Read the columns `numbers` as numbers and `words` as text. The column at position `key` names the rows."""
    position: dict[str, int] = {}
    with gathering() as attempt:
        for name in (*numbers, *words):
            with attempt():
                position[name] = _column(sheet, name)
    rows = sheet.rows
    has_units = bool(rows) and all(rows[0][1][position[name]].startswith("[") for name in numbers)
    table: Table = {}
    with gathering() as attempt:
        for line, row in rows[1:] if has_units else rows:
            if not row[key] or row[key] in table:
                raise InputError(f"{sheet.path}, line {line}: the name {row[key]!r} is empty or repeated. Correct it.")
            with attempt():
                table[row[key]] = {name: sheet.number(line, name, row[position[name]]) for name in numbers}
                table[row[key]] |= {name: row[position[name]] for name in words}
    return table


def _read_named(path: Path, key: str, numbers: Sequence[str], words: Sequence[str] = ()) -> Table:
    sheet = read_sheet(path, {key, *numbers})
    return _by_row(sheet, _column(sheet, key), numbers, words)


def _read_by_layer(path: Path) -> tuple[list[str], Table]:
    """Read the layers, and each row's entries other than 0."""
    sheet = read_sheet(path, {"ELECTRICITY", "HEAT_HIGH_T", "HEAT_LOW_T_DECEN"})
    table = _by_row(sheet, 0, sheet.header[1:])
    return sheet.header[1:], {name: {layer: v for layer, v in row.items() if v} for name, row in table.items()}


def _read_stores(folder: Path) -> Table:
    """Read each store's characteristics, its layer, and its efficiencies `eff_in` and `eff_out`."""
    by_file: dict[str, Table] = {}
    with gathering() as attempt:
        for name in ("Storage_eff_in.csv", "Storage_eff_out.csv"):
            with attempt():
                by_file[name] = _read_by_layer(folder / name)[1]
        with attempt():
            sheet = read_sheet(folder / "Storage_characteristics.csv", set(_STORE))
            by_file[sheet.path.name] = _by_row(sheet, 0, _STORE)
    eff_in, eff_out, characteristics = by_file.values()
    missing = [
        f"{folder / file} has no row for the store {store!r}. Add one."
        for store in sorted({*eff_in, *eff_out, *characteristics})
        for file, table in by_file.items()
        if store not in table
    ]
    if missing:
        raise InputError(*missing)

    stores: Table = {}
    with gathering() as attempt:
        for store in eff_in:
            with attempt():
                is_on_one_layer = len(eff_in[store]) == 1 and eff_in[store].keys() == eff_out[store].keys()
                if not is_on_one_layer or min(*eff_in[store].values(), *eff_out[store].values()) < 0:
                    raise InputError(
                        f"{folder / 'Storage_eff_in.csv'}: {store!r} needs an efficiency above 0 on exactly one layer, "
                        "and on the same one in Storage_eff_out.csv. Correct it."
                    )
                (layer,) = eff_in[store]
                efficiencies = {"eff_in": eff_in[store][layer], "eff_out": eff_out[store][layer]}
                stores[store] = characteristics[store] | {"layer": layer} | efficiencies
    return stores


def _read_series(path: Path) -> dict[str, np.ndarray]:
    """Read each column's 8760 values. The rows may come in any order."""
    sheet = read_sheet(path, {"{PERIODS}", *PROFILES})
    rows = _by_row(sheet, 0, sheet.header[1:])
    hours = [str(hour) for hour in range(1, HOURS_PER_YEAR + 1)]
    if rows.keys() != set(hours) or len(sheet.header) < 2:
        raise InputError(f"{path} has {len(rows)} rows. Give it the hours 1 to 8760 in its first column.")
    columns = {name: np.array([rows[hour][name] for hour in hours]) for name in sheet.header[1:]}
    faults = [
        f"{path}: {name!r} is negative in hour {np.argmin(values) + 1}. Correct it."
        for name, values in columns.items()
        if values.min() < 0
    ]
    if faults:
        raise InputError(*faults)
    return columns


def _check_units(tables: Tables) -> Faults:
    """Check that technologies, resources and stores are in all their files, with values that can be."""
    technologies, resources = tables["technologies"], tables["resources"]
    stores, flows = tables["stores"], tables["flows"]
    for name in sorted({*technologies, *resources} - {*flows, *stores}):
        yield "Layers_in_out.csv", f"there is no row for {name!r}. Add one."
    for name in sorted({*flows, *stores} - {*technologies, *resources}):
        yield "Technologies.csv", f"there is no row for {name!r}, here or in Resources.csv. Add one."
    for name in sorted(technologies.keys() & resources.keys()):
        yield "Technologies.csv", f"{name!r} is a resource too. Rename one of them."
    for name, row in technologies.items():
        if row["lifetime"] <= 0 or not 0 <= row["f_min"] <= row["f_max"] or row["fmin_perc"] > row["fmax_perc"]:
            yield "Technologies.csv", f"{name!r} needs a lifetime above 0, and minima from 0 to their maxima."
    for name, row in stores.items():
        if not 0 <= row["storage_losses"] < 1:
            yield "Storage_characteristics.csv", f"the losses of {name!r} must be a fraction under 1."


def _check_demands(tables: Tables, columns: dict[str, np.ndarray]) -> Faults:
    """Check that each demand has its profile and its layers, and that each series has a use."""
    technologies, stores, settings = tables["technologies"], tables["stores"], tables["settings"]
    needed = {*tables["end_uses"], *(row["layer"] for row in stores.values()), *settings["loss_network"]}
    for use, amount in tables["yearly_demand"].items():
        if use not in (*PROFILES, *_FLAT):
            yield "Demand.csv", f"the model has no demand {use!r}. {suggest(use, (*PROFILES, *_FLAT))}"
        elif amount:
            needed |= {*_LAYERS_OF.get(use, (use,)), *(settings["share_ned"] if use == "NON_ENERGY" else ())}
            total = np.sum(columns.get(use, 0))
            if use in PROFILES and not math.isclose(total, 1, abs_tol=0.02):
                yield "Time_series.csv", f"it needs a column {use!r} that adds up to 1, and has {total:g}."
    for layer in sorted(needed - set(tables["layers"])):
        yield "Layers_in_out.csv", f"there is no column for the layer {layer!r}. Add one."
    for name in sorted(columns.keys() - {*PROFILES, *technologies}):
        yield "Time_series.csv", f"{name!r} is no demand and no technology. {suggest(name, [*PROFILES, *technologies])}"


def _check_settings(tables: Tables) -> Faults:
    """Check that the stores and cars of misc.json exist."""
    stores, flows, settings = tables["stores"], tables["flows"], tables["settings"]
    for name in sorted({*settings["STORAGE_DAILY"], *settings["evs"]["EVs_BATT"]} - stores.keys()):
        yield "misc.json", f"{name!r} is no store. {suggest(name, stores)}"
    for name in settings["evs"]["CAR"]:
        if flows.get(name, {}).get("MOB_PRIVATE") != 1:
            yield "misc.json", f"the car {name!r} has no 1 under MOB_PRIVATE in Layers_in_out.csv. Correct either."


def _check_mobility(tables: Tables) -> Faults:
    """Check that each vehicle serves one mode of transport, and that none is stored."""
    for name, row in tables["flows"].items():
        if [value for layer, value in row.items() if layer in MOBILITY] not in ([], [1]):
            yield "Layers_in_out.csv", f"{name!r} may have a 1 on one mobility layer, and nothing else on those."
    for name, row in tables["stores"].items():
        if row["layer"] in MOBILITY:
            yield "Storage_eff_in.csv", f"{name!r} is on a mobility layer, which cannot be stored. Remove it."
