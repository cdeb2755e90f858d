"""Europe in eight regions: demand for 2050, and the wind and sun of 2016."""

from io import BytesIO
from pathlib import Path

import numpy as np

from repsweep.data.download import DataSet, RemoteFile
from repsweep.data.inputs import HOURS_PER_YEAR, Inputs, Series
from repsweep.data.text import read_sheet
from repsweep.errors import InputError, gathering

REGIONS = ("NOR", "FRA", "GER", "UK", "MED", "BAL", "SPA", "CEN")

_ROOT = "https://raw.githubusercontent.com/niclasmattsson/Supergrid/9a9b916777c7288f4e5a6f49485d0f711cd735c1/inputdata/"
_SHA256 = {
    "GISdata_solar2016_europe8.mat": "b0fd24e812e87e6cfc14107408b805b9794d9b6a8a31fdd2533bbb0fb0d69108",
    "GISdata_wind2016_europe8.mat": "f5f5327e855058aefab8ffcbf387c317396d378e855ffebd28b923cea71e8213",
    "distances_Europe8.mat": "12d2b2479c1fde0eab837497d25dbed2a790e50cee892e38a033cd437022aa95",
    "synthetic2050_region1_NOR.csv": "63ab312b87b2bdced0dd95fb1ccff03cda97a72d898af4793a199b737ef73dda",
    "synthetic2050_region2_FRA.csv": "c77db152b312a8e8f20b71d9f96ffd7fc848ed0c93e08a87819ecdb66ce1dfaa",
    "synthetic2050_region3_GER.csv": "ccd883dbe6b80333469b7ce7d3bafb501c8692b927265f4fab5e55009b58023f",
    "synthetic2050_region4_UK.csv": "54701bf8775697c225eb9df366bc9ca59647dbda9f1be8d88a4bf9623c5a8e0d",
    "synthetic2050_region5_MED.csv": "5281bf31813a44d90a4de7e6ae1c2814a297357cc6acc65b56bf5b1c7327f480",
    "synthetic2050_region6_BAL.csv": "b00820bb0ba4f82f34e4af1e699bdacb4ca9d5c1c6d0c4437bb25d69e44f5a7e",
    "synthetic2050_region7_SPA.csv": "04ff4b0df83a02299bf8c24309b8e9c73275b614ef78c207a09d0a88b7e71d5a",
    "synthetic2050_region8_CEN.csv": "4a2fdeb89cba2139c838d25fe6bf7f44685b23530c125753681eefc3c93725bc",
}
EUROPE8 = DataSet(
    name="europe8",
    credit="Mattsson, Verendel, Hedenus and Reichenberg (arXiv 2003.01233), MIT licence",
    files=tuple(
        RemoteFile(name, _ROOT + ("syntheticdemand/" if name.endswith(".csv") else "") + name, sha256)
        for name, sha256 in _SHA256.items()
    ),
)

_RESOURCES = {
    "wind": ("GISdata_wind2016_europe8.mat", "CFtime_windonshoreA", "capacity_onshoreA"),
    "solar": ("GISdata_solar2016_europe8.mat", "CFtime_pvplantA", "capacity_pvplantA"),
}
_DEMAND = "predicted_region_demand_twh"
_CLASSES = 5
"""The classes of resource quality in each region. Each is a site."""
_LEAP_DAY = np.arange(59 * 24, 60 * 24)
_GWH_PER_TWH = 1000


def is_europe8(folder: Path) -> bool:
    """Return whether a folder is laid out like the published data set."""
    return any((folder / name).exists() for name in _SHA256)


def read_europe8(folder: Path) -> Inputs:
    """Read a folder laid out like the published data set.

    Returns:
        Series `demand` (GW by region) and `capacity_factor` (by site); tables `sites` (technology,
        region, potential in GW) and `lines` (from, to, km).

    Raises:
        InputError: With every file that is missing or unreadable.
    """
    demand, resources = [], {}
    with gathering() as attempt:
        for number, region in enumerate(REGIONS, 1):
            with attempt():
                demand.append(_read_demand(folder / f"synthetic2050_region{number}_{region}.csv"))
        for technology, (file, factor_key, potential_key) in _RESOURCES.items():
            with attempt():
                resources[technology] = _read_resource(folder / file, factor_key, potential_key)
        with attempt():
            lines = _read_lines(folder / "distances_Europe8.mat")

    # Demand is in local time and the weather in UTC.
    demand = [load if name == "UK" else np.roll(load, -1) for name, load in zip(REGIONS, demand, strict=True)]
    sites, factors = {}, []
    for technology, (factor, potential) in resources.items():
        is_site = (potential > 0) & np.isfinite(factor).all(axis=0)
        for r, k in np.argwhere(is_site):
            site = {"technology": technology, "region": REGIONS[r], "potential": float(potential[r, k])}
            sites[f"{technology}_{REGIONS[r]}_{k + 1}"] = site
            factors.append(factor[:, r, k])
    return Inputs(
        series={
            "demand": Series(REGIONS, np.column_stack(demand)),
            "capacity_factor": Series(list(sites), np.column_stack(factors)),
        },
        tables={"sites": sites, "lines": lines},
        source=EUROPE8.credit,
    )


def _read_demand(path: Path) -> np.ndarray:
    """Read the GW of each hour, from a column in TWh."""
    sheet = read_sheet(path, {_DEMAND})
    column = [heading.lower() for heading in sheet.header].index(_DEMAND)
    values = np.array([sheet.number(line, _DEMAND, row[column]) for line, row in sheet.rows])
    if len(values) != HOURS_PER_YEAR:
        raise InputError(f"{path} has {len(values)} rows. Give one for each of the {HOURS_PER_YEAR} hours.")
    if values.min() < 0:
        raise InputError(f"{path}, line {sheet.rows[np.argmin(values)][0]}: demand is negative. Correct it.")
    _check_hourly(path, [(line, row[0]) for line, row in sheet.rows])
    return values * _GWH_PER_TWH


def _check_hourly(path: Path, stamps: list[tuple[int, str]]) -> None:
    """Refuse rows that were sorted, repeated or shifted."""
    try:
        times = np.array([stamp for _, stamp in stamps], dtype="datetime64[s]")
    except ValueError as error:
        raise InputError(f"{path}: {error}. Write times in the first column as 2050-01-01 00:00:00.") from None
    wrong = np.flatnonzero(np.diff(times) != np.timedelta64(1, "h"))
    if wrong.size:
        number, stamp = stamps[wrong[0] + 1]
        raise InputError(f"{path}, line {number}: {stamp!r} is not one hour after the row before. Sort rows by time.")


def _read_arrays(path: Path, shapes: dict[str, tuple[int, ...]]) -> list[np.ndarray]:
    """Read some arrays of a MATLAB file, which must have these shapes."""
    from scipy.io import loadmat

    try:
        content = path.read_bytes()
    except OSError as error:
        raise InputError(f"{path}: {error.strerror or error}. Restore it from the europe8 data set.") from None
    try:
        arrays = loadmat(BytesIO(content), variable_names=list(shapes))
    except Exception as error:  # SciPy raises many kinds for a damaged file.
        raise InputError(f"{path} is no readable MATLAB 5 file ({error}). Download it again.") from None
    for key, shape in shapes.items():
        if np.shape(arrays.get(key)) != shape:
            raise InputError(f"{path} needs an array {key!r} of shape {shape}, as in the published file.")
    return [arrays[key].astype(float) for key in shapes]


def _read_resource(path: Path, factor_key: str, potential_key: str) -> tuple[np.ndarray, np.ndarray]:
    """Read capacity factors, shape (8760, regions, classes) and at most 1, and potentials in GW."""
    sites = (len(REGIONS), _CLASSES)
    factor, potential = _read_arrays(path, {factor_key: (HOURS_PER_YEAR + 24, *sites), potential_key: sites})
    return np.minimum(np.delete(factor, _LEAP_DAY, axis=0), 1.0), potential


def _read_lines(path: Path) -> dict[str, dict[str, str | float]]:
    """Read a line for every two regions that are connected, by land or by sea."""
    keys = ("distances", "connected", "connectedoffshore")
    km, by_land, by_sea = _read_arrays(path, dict.fromkeys(keys, (len(REGIONS), len(REGIONS))))
    linked = by_land + by_sea
    return {
        f"{REGIONS[a]}-{REGIONS[b]}": {"from": REGIONS[a], "to": REGIONS[b], "km": float(km[a, b])}
        for a, b in np.argwhere(np.triu(linked + linked.T, 1))
    }
