"""France in 2050 with the weather of 2006: the hourly inputs and the costs of EOLES_mv."""

from collections.abc import Sequence
from pathlib import Path
from urllib.parse import quote

import numpy as np

from repsweep.data.download import DataSet, RemoteFile
from repsweep.data.inputs import HOURS_PER_YEAR, Inputs, Series
from repsweep.data.text import read_bare
from repsweep.errors import InputError, gathering

_ROOT = "https://raw.githubusercontent.com/BehrangShirizadeh/"
_PAPER = "EOLES_mv_temp/5fe2c57c8c48a0026ef10b82a9e3e93d3ef088d0"
_MODEL = "EOLES_mv/f01954db1a6ed9e40a741d958e735ad09d58e41d"
_FILES = {
    "hourly/demand_elec2050.csv": (_MODEL, "121dfcdcc2487d73a89185d03e712603ca116c9113c2a68a30a756de94c53fe7"),
    "hourly/demand_heat2050ADEME.csv": (_MODEL, "60b6b5f269e7af38559da8892f0bc31e9fc3ecb5ce3d78177ace72880736a038"),
    "hourly/demand_hydrogen2050.csv": (_MODEL, "6f83d8a457b973bbdc3b7bd1f8c735dcb5868eb80d8b602c61aade0fe6c484e0"),
    "hourly/demand_transport2050.csv": (_MODEL, "f5971300b3e4ac06bbd952db4e7182c8db3b742f6b7383ea1cf77c415a592b75"),
    "hourly/existing_capas.csv": (_PAPER, "bb3afaee1cca0a75d58342716fcb0f77728d6eaf4301cbc238998a3614e1ab5b"),
    "hourly/lake2006.csv": (_PAPER, "b0289e975374e6bfdaca667db1753c77ef968fedfbda8e33a83451432d4d5ee2"),
    "hourly/max_capas.csv": (_PAPER, "00ba4fc263f141238f191f5087ed721e4e9f3e4e26ed8518d871e217e47fda39"),
    "hourly/reserve_requirementsf.csv": (_PAPER, "dabf625487f79f391dbd390a19b32ad06b347f7588bb6fdac340dee8237be190"),
    "hourly/t_profiles.csv": (_MODEL, "abb308532d9042eb0d2f8878aba33c753bfdd619ea6a5f6a7ae5c30ba2dc467c"),
    "hourly/vre_profiles2006f.csv": (_MODEL, "a596dec1729272599f30c09680cf67b1122dad2b29e08c56a04b45ecc1c443db"),
    "costs/annuities_full.csv": (_PAPER, "9add81bba273ce5095a9e0b38cddbd107fc9327218051923b3c38c79fde6b64b"),
    "costs/fO&M_full.csv": (_PAPER, "86d7d6dac77929a0de4dc5d641938d0e2ce4a5fb462ebfc5ec0ef89d6c60a046"),
    "costs/str_annuities_full.csv": (_PAPER, "493f92223fa8f83faf71454bf696ca3972afd1c121e203ab75c8aa2c4539d9ef"),
    "costs/vO&M_full.csv": (_PAPER, "fde9879569b3cb3b84b00d3de3db9246a5e50221c02ceee39b3b719a37732ad6"),
}
EOLES = DataSet(
    name="eoles",
    credit="Shirizadeh and Quirion (2022), Applied Energy 305, 117951",
    files=tuple(
        RemoteFile(name, f"{_ROOT}{commit}/inputs/{quote(Path(name).name)}", sha256)
        for name, (commit, sha256) in _FILES.items()
    ),
    terms="The source of the eoles data states no licence, and their wind and sun derive from Renewables.ninja. "
    "They are downloaded from the authors for your own use. Ask them before you pass the files on.",
)

WEATHER = ("offshore_f", "offshore_g", "onshore", "pv", "river")
VEHICLES = ("ev_light", "ev_heavy", "ev_bus", "ev_train", "ice_light", "ice_heavy", "ice_bus")
CLASSES = ("light", "heavy", "bus", "train")

_DEMAND = {"electricity": "demand_elec2050", "heat": "demand_heat2050ADEME", "hydrogen": "demand_hydrogen2050"}
_BY_NAME = {
    "transport": ("demand_transport2050", CLASSES),
    "capacity_factor": ("vre_profiles2006f", WEATHER),
    "charging": ("t_profiles", VEHICLES),
}
_TABLES = {
    "annuity": "costs/annuities_full.csv",
    "fixed_om": "costs/fO&M_full.csv",
    "variable_om": "costs/vO&M_full.csv",
    "volume_annuity": "costs/str_annuities_full.csv",
    "existing": "hourly/existing_capas.csv",
    "potential": "hourly/max_capas.csv",
    "reserve": "hourly/reserve_requirementsf.csv",
    "lake_twh": "hourly/lake2006.csv",
}
_HEAT_OF_THE_PAPER = 453_570 / 468_309
"""The yearly heat demand in the paper over that of the published file, both in GWh."""
_OF_THE_PAPER = {
    "annuity": {
        "offshore_f": 236.1893225,
        "offshore_g": 150.8642866,
        "methanization": 29.7241612,
        "pyrogaseification": 200.838927,
        "phs": 25.80499157,
        "methanation": 86.0544831,
        "electrolysis": 31.03038278,
        "ccgt": 54.531,
        "ccgt-ccs": 82.11732779,
    },
    "volume_annuity": {"phs": 0.25804992},
}
"""The costs of the paper's runs that the published files no longer have."""


def read_eoles(folder: Path) -> Inputs:
    """Read a folder laid out like the published data set.

    Two cost files were revised after the paper's runs, and the hourly heat demand has another total than the
    paper's. Each of the three is set back to the paper's values if it is the published file, byte for byte.
    An edited file is taken as it stands.

    Raises:
        InputError: With every file that is missing or unreadable.
    """
    published = {file.name for file in EOLES.files if file.is_in(folder)}
    demand, series, tables = {}, {}, {}
    with gathering() as attempt:
        for carrier, stem in _DEMAND.items():
            with attempt():
                demand[carrier] = _read_hourly(folder / f"hourly/{stem}.csv", [""])[:, 0]
        for name, (stem, labels) in _BY_NAME.items():
            with attempt():
                series[name] = Series(labels, _read_hourly(folder / f"hourly/{stem}.csv", labels))
        for name, file in _TABLES.items():
            with attempt():
                revised = _OF_THE_PAPER.get(name, {}) if file in published else {}
                tables[name] = _read_values(folder / file) | revised
    missing = [month for month in range(1, 13) if str(month) not in tables["lake_twh"]]
    if missing:
        raise InputError(f"{folder / _TABLES['lake_twh']} lacks month {missing[0]}. Give a row for each of 1 to 12.")
    if f"hourly/{_DEMAND['heat']}.csv" in published:
        demand["heat"] = demand["heat"] * _HEAT_OF_THE_PAPER
    series["demand"] = Series(list(demand), np.column_stack(list(demand.values())))
    set_back = [f"hourly/{_DEMAND['heat']}.csv", *(_TABLES[name] for name in _OF_THE_PAPER)]
    notices = [
        f"{folder / name} is not the published file, so it is not set back to the paper's values."
        for name in set_back
        if name not in published
    ]
    return Inputs(series, tables, source=EOLES.credit, notices=notices)


def file_of(table: str) -> str:
    """Return the path of a table's file within the folder."""
    return _TABLES[table]


def _read_values(path: Path) -> dict[str, float]:
    """Read rows of a name and a number."""
    sheet = read_bare(path, ["name", "value"])
    values = {}
    for line, (name, cell) in sheet.rows:
        if name.lower() in values:
            raise InputError(f"{path}, line {line}: {name!r} appears twice. Remove one.")
        values[name.lower()] = sheet.number(line, "value", cell)
    return values


def _read_hourly(path: Path, labels: Sequence[str]) -> np.ndarray:
    """Read rows of label, hour and value, in any order, into shape (8760, labels).

    A file with one series has no column of labels. Its `labels` are [""].
    """
    sheet = read_bare(path, ["name", "hour", "value"] if labels[0] else ["hour", "value"])
    values = np.full((HOURS_PER_YEAR, len(labels)), np.nan)
    column = {label: position for position, label in enumerate(labels)}
    for line, (*name, hour, cell) in sheet.rows:
        label = "".join(name).lower()
        if label not in column or not hour.isdecimal() or int(hour) >= HOURS_PER_YEAR:
            known = f"one of {', '.join(labels)}, then " if labels[0] else ""
            raise InputError(f"{path}, line {line}: a row must start with {known}an hour from 0 to 8759. Correct it.")
        if not np.isnan(values[int(hour), column[label]]):
            raise InputError(f"{path}, line {line}: hour {hour} appears twice. Remove one.")
        value = sheet.number(line, "value", cell)
        if value < 0:
            raise InputError(f"{path}, line {line}: {cell} is negative. Correct it.")
        values[int(hour), column[label]] = value
    gaps = np.argwhere(np.isnan(values))
    if gaps.size:
        first_hour, first_column = gaps[0]
        row = f"{labels[first_column]} hour {first_hour}".strip()
        raise InputError(f"{path} has no row for {row}. Add it.")
    return values
