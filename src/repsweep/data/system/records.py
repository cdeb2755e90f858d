"""Read the tables with a row for each thing: sites, lines and technologies."""

import math
import re
from collections.abc import Collection
from dataclasses import dataclass
from typing import NamedTuple

from repsweep.data.options import SystemOptions
from repsweep.data.system.units import power_unit
from repsweep.data.tables.formats import TableSource, read_table
from repsweep.data.tables.table import NOTES, split_unit
from repsweep.errors import Attempt, InputError, gathering, suggest

KINDS = ("renewable", "thermal", "storage")
_NUMBERS = ("cost", "fixed_om", "variable_om", "fuel_cost", "efficiency", "lifetime", "self_discharge")
_ALIASES = {
    **dict.fromkeys(("length", "distance", "length_km", "distance_km"), "km"),
    **dict.fromkeys(("self-discharge", "standing_loss"), "self_discharge"),
    "tech": "technology",
}
_PRICED_PER = {"cost": "kw", "fixed_om": "kw", "variable_om": "mw", "fuel_cost": "mw"}
_OTHER_MEASURES = re.compile(r"%|(?:/|per )\s*(?:wh?|wp|[gm]j|mmbtu|t|tonne|kg|m3|l|bbl|therm)\b")
_SCALED_MONEY = re.compile(r"[kKM][€$£]|[kM](EUR|USD)")
_HOURS_IN = {"": 1, "h": 1, "hr": 1, "hour": 1, "d": 24, "day": 24, "week": 168, "month": 730, "year": 8760, "a": 8760}
_SWITCH = {"true": True, "yes": True, "1": True, "": True, "false": False, "no": False, "0": False}


@dataclass
class Site:
    """A row of `sites`. `potential` is in GW. `file` and `column` name its series, if its own name does not."""

    place: str
    technology: str
    region: str
    potential: float
    file: str
    column: str


@dataclass
class Line:
    """A row of `lines`. `ends` are the regions under "from" and "to"."""

    place: str
    ends: tuple[str, str]
    km: float


class Technology(NamedTuple):
    """A row of `technologies`. `kind` may be empty, and `numbers` has only the cells that are filled."""

    place: str
    kind: str
    enabled: bool
    numbers: dict[str, float]


class _Row(NamedTuple):
    """A row's cells by column name, and where it is. An empty number is NaN."""

    place: str
    texts: dict[str, str]
    numbers: dict[str, float]

    def amount(self, name: str) -> float:
        """Return a number that must be there, and be at least 0."""
        value = self.numbers[name]
        if not value >= 0:
            seen = "missing" if math.isnan(value) else f"{value:g}"
            raise InputError(f"{self.place}: {name!r} is {seen}. Give a number of at least 0.")
        return value


class _Columns:
    """A table's columns, by the names that they have here.

    Args:
        needed, optional: Those names. The first needed one names the rows.
        strict: Whether to refuse other columns.
    """

    def __init__(
        self, source: TableSource, name: str, needed: tuple[str, ...], optional: tuple[str, ...], strict: bool = False
    ) -> None:
        known = (*needed, *optional)
        self._table = read_table(source, name, (*known, *_ALIASES))
        self._position: dict[str, int] = {}
        self.origin = self._table.origin
        self.unit: dict[str, str] = {}

        header = self._table.header
        split = [split_unit(heading, any_unit=True) for heading in header]
        words = [word.lower().replace(" ", "_") for word, _ in split]
        has_key = known[0] in (_ALIASES.get(word, word) for word in words)
        faults = []
        for position, (heading, word, (_, unit)) in enumerate(zip(header, words, split, strict=True)):
            lacks_km = word in ("length", "distance") and unit.lower() != "km"
            if lacks_km or (word == "km" and unit.lower() in ("m", "mi", "miles")):
                faults.append(f"{self.origin}: give {heading!r} in kilometres, and name it 'km'.")
            # A first column without a name of its own holds the rows' names, or else the numbers that pandas adds.
            is_index = position == 0 and word in ("name", "")
            word = known[0] if is_index and not has_key else _ALIASES.get(word, word)
            if word in self._position:
                faults.append(f"{self.origin}: the column {word!r} appears twice. Remove one.")
            elif word in known:
                self._position[word], self.unit[word] = position, unit
            elif strict and word not in NOTES and not is_index:
                faults.append(f"{self.origin}: unknown column {heading!r}. {suggest(word, known)}")
        faults += [f"{self.origin} has no column {word!r}. Add it." for word in needed if word not in self._position]
        if faults:
            raise InputError(*faults)

    def rows(self, numeric: Collection[str]) -> list[_Row]:
        """Read the columns named in `numeric` as numbers, and the others as text."""
        texts, numbers = {}, {}
        with gathering() as attempt:
            for name, position in self._position.items():
                with attempt():
                    if name in numeric:
                        numbers[name] = self._table.numbers(position).tolist()
                    else:
                        texts[name] = self._table.texts(position)
        return [
            _Row(
                self._table.place(row),
                {name: column[row] for name, column in texts.items()},
                {name: column[row] for name, column in numbers.items()},
            )
            for row in range(len(self._table.lines))
        ]


def _check_name(name: str, taken: Collection[str], place: str) -> None:
    if not name or name.lower() in map(str.lower, taken):
        raise InputError(f"{place}: the name {name!r} is empty or comes twice. Give each row its own.")


def read_sites(source: TableSource, options: SystemOptions, attempt: Attempt) -> dict[str, Site]:
    """Read the sites by name. Faults go to `attempt`, so that the other tables can be checked against the rest."""
    columns = _Columns(source, "sites", ("site", "technology", "region", "potential"), ("file", "column"))
    per_gigawatt = 1.0
    with attempt():
        place = f"{columns.origin}: 'potential'"
        unit = power_unit(place, columns.unit["potential"], options.potential_unit, "potential_unit")
        per_gigawatt = unit.per_gigawatt
    sites: dict[str, Site] = {}
    for row in columns.rows(["potential"]):
        with attempt():
            name, texts = row.texts["site"], row.texts
            _check_name(name, sites, row.place)
            series = texts.get("file", ""), texts.get("column", "")
            sites[name] = Site(row.place, texts["technology"].lower(), texts["region"], math.nan, *series)
            sites[name].potential = row.amount("potential") / per_gigawatt
    return sites


def read_lines(source: TableSource) -> dict[str, Line]:
    """Read the lines by name. One without a name is called after its ends."""
    lines: dict[str, Line] = {}
    with gathering() as attempt:
        for row in _Columns(source, "lines", ("from", "to", "km"), ("line", "name")).rows(["km"]):
            with attempt():
                line = Line(row.place, (row.texts["from"], row.texts["to"]), row.amount("km"))
                name = row.texts.get("line") or row.texts.get("name") or "-".join(line.ends)
                _check_name(name, lines, row.place)
                lines[name] = line
    return lines


def read_technologies(source: TableSource) -> dict[str, Technology]:
    """Read the technologies by name, in the units of the model's parameters."""
    columns = _Columns(source, "technologies", ("technology",), ("kind", "enabled", *_NUMBERS), strict=True)
    technologies: dict[str, Technology] = {}
    with gathering() as attempt:
        for name, unit in columns.unit.items():
            with attempt():
                _check_unit(columns.origin, name, unit)
        for row in columns.rows(_NUMBERS):
            with attempt():
                name = row.texts["technology"].lower()
                technology = _technology(row, columns)
                _check_name(name, technologies, row.place)
                technologies[name] = technology
    return technologies


def _check_unit(origin: str, name: str, unit: str) -> None:
    """Refuse a column of the technologies whose heading states another unit than the model's."""
    if name in _PRICED_PER:
        powers = re.findall(r"[kmg]w", unit.lower())
        is_per_other_power = powers and powers[0] != _PRICED_PER[name]
        if is_per_other_power or _SCALED_MONEY.match(unit) or _OTHER_MEASURES.search(unit.lower()):
            per = "kW (storage: kWh)" if _PRICED_PER[name] == "kw" else "MWh"
            raise InputError(f"{origin}: {name!r} is in {unit}. Give it per {per}.")
    if name == "lifetime" and re.match(r"(month|week|day|hour|cycle)s?$|[hd]$", unit.lower()):
        raise InputError(f"{origin}: 'lifetime' is in {unit}. Give it in years.")


def _technology(row: _Row, columns: _Columns) -> Technology:
    kind, enabled = row.texts.get("kind", "").lower(), row.texts.get("enabled", "").lower()
    numbers = {name: row.amount(name) for name in _NUMBERS if not math.isnan(row.numbers.get(name, math.nan))}
    if kind not in ("", *KINDS):
        raise InputError(f"{row.place}: the kind {kind!r} is unknown. {suggest(kind, KINDS)}")
    if enabled not in _SWITCH:
        raise InputError(f"{row.place}: 'enabled' is {enabled!r}. Write true or false.")
    # Under [%], 0.9 is still a share: no plant has an efficiency of 0.9 per cent.
    if columns.unit.get("efficiency") == "%" and numbers.get("efficiency", 0) > 1:
        numbers["efficiency"] /= 100
    if not 0 < numbers.get("efficiency", 1) <= 1:
        raise InputError(
            f"{row.place}: 'efficiency' is {numbers['efficiency']:g}. Give a share above 0 and at most 1, such as 0.9."
        )
    if numbers.get("lifetime") == 0:
        raise InputError(f"{row.place}: 'lifetime' is 0. Give the years, above 0.")
    if "self_discharge" in numbers:
        numbers["self_discharge"] = _hourly_loss(row, columns)
    return Technology(row.place, kind, _SWITCH[enabled], numbers)


def _hourly_loss(row: _Row, columns: _Columns) -> float:
    """Convert a self-discharge in a unit such as %/day to the share of its level that a store loses in an hour."""
    unit = columns.unit["self_discharge"]
    period = re.sub(r"%|\b(?:per|share|1)\b|[/ -]", "", unit.lower())
    if period not in _HOURS_IN:
        raise InputError(f"{columns.origin}: 'self_discharge' is in {unit}. Use 1/h, %/h, %/day or %/month.")
    loss = row.numbers["self_discharge"] / (100 if "%" in unit else 1)
    if loss >= 1:
        raise InputError(
            f"{row.place}: 'self_discharge' is {row.numbers['self_discharge']:g}. Give the share that is lost in an "
            "hour, such as 0.001, or a unit in the heading, such as [%/day]."
        )
    return loss if _HOURS_IN[period] == 1 else 1 - (1 - loss) ** (1 / _HOURS_IN[period])
