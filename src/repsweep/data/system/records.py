"""The tables with a row for each thing: sites, lines and technologies."""

import math
import re
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

from repsweep.data.options import SystemOptions
from repsweep.data.system.units import per_gigawatt
from repsweep.data.tables.formats import read_table
from repsweep.data.tables.table import NOTES, Table, split_unit
from repsweep.errors import InputError, gathering, suggest

KINDS = ("renewable", "thermal", "storage")
COSTS = ("cost", "fixed_om", "variable_om", "fuel_cost", "efficiency", "lifetime")
_ALIASES = {"tech": "technology", "length": "km", "distance": "km", "length_km": "km", "distance_km": "km"}
_PER = {"cost": "kw", "fixed_om": "kw", "variable_om": "mwh", "fuel_cost": "mwh"}
_SWITCH = {"true": True, "yes": True, "1": True, "": True, "false": False, "no": False, "0": False}


class Record(NamedTuple):
    """A row's values, and where it is."""

    place: str
    values: dict[str, Any]


class _Columns:
    """A table's columns, by the names that they have here."""

    def __init__(
        self, source: Any, name: str, needed: tuple[str, ...], optional: tuple[str, ...], strict: bool = False
    ) -> None:
        self.table: Table = read_table(source, name, (*needed, *optional, *_ALIASES))
        self.at: dict[str, int] = {}
        self.unit: dict[str, str] = {}
        faults, known = [], (*needed, *optional)
        split = [split_unit(heading, any_unit=True) for heading in self.table.header]
        words = [word.lower().replace(" ", "_") for word, _ in split]
        has_key = known[0] in (_ALIASES.get(word, word) for word in words)
        for at, (heading, word, (_, unit)) in enumerate(zip(self.table.header, words, split, strict=True)):
            if word in ("length", "distance") and unit.lower() != "km":
                faults.append(f"{self.table.origin}: give {heading!r} in kilometres, and name it 'km'.")
            # A first column without a name of its own holds the rows' names, or else the numbers that pandas adds.
            is_index = at == 0 and word in ("name", "")
            word = known[0] if is_index and not has_key else _ALIASES.get(word, word)
            if word in self.at:
                faults.append(f"{self.table.origin}: the column {word!r} appears twice. Remove one.")
            elif word in known:
                self.at[word], self.unit[word] = at, unit
            elif strict and word not in NOTES and not is_index:
                faults.append(f"{self.table.origin}: unknown column {heading!r}. {suggest(word, known)}")
        faults += [f"{self.table.origin} has no column {word!r}. Add it." for word in needed if word not in self.at]
        if faults:
            raise InputError(*faults)

    def rows(self, numbers: tuple[str, ...]) -> Iterator[Record]:
        """Text and numbers. A number that is absent is NaN."""
        values = {}
        with gathering() as attempt:
            for word, at in self.at.items():
                with attempt():
                    values[word] = self.table.numbers(at).tolist() if word in numbers else self.table.texts(at)
        for row in range(len(self.table.lines)):
            yield Record(self.table.place(row), {word: column[row] for word, column in values.items()})


def _add(found: dict[str, Record], name: str, record: Record) -> None:
    if not name or name.lower() in map(str.lower, found):
        raise InputError(f"{record.place}: the name {name!r} is empty or comes twice. Give each row its own.")
    found[name] = record


def _amount(record: Record, word: str) -> float:
    if not record.values[word] >= 0:
        seen = "missing" if math.isnan(record.values[word]) else f"{record.values[word]:g}"
        raise InputError(f"{record.place}: {word!r} is {seen}. Give a number of at least 0.")
    return record.values[word]


def read_sites(source: Any, options: SystemOptions, attempt: Any) -> dict[str, Record]:
    """Each site's technology, region and potential in GW, and the file and column of its series if it names them."""
    columns = _Columns(source, "sites", ("site", "technology", "region", "potential"), ("file", "column"))
    sites: dict[str, Record] = {}
    per_gw = 1.0
    with attempt():
        place = f"{columns.table.origin}: 'potential'"
        per_gw = per_gigawatt(place, columns.unit["potential"], options.potential_unit, "potential_unit")
    for record in columns.rows(("potential",)):
        with attempt():
            _add(sites, record.values.pop("site"), record)
            record.values["technology"] = record.values["technology"].lower()
            record.values["potential"] = _amount(record, "potential") / per_gw
    return sites


def read_lines(source: Any) -> dict[str, Record]:
    """Each line's ends and length."""
    lines: dict[str, Record] = {}
    with gathering() as attempt:
        for record in _Columns(source, "lines", ("from", "to", "km"), ("line", "name")).rows(("km",)):
            with attempt():
                own = record.values
                _amount(record, "km")
                _add(lines, own.pop("line", "") or own.pop("name", "") or f"{own['from']}-{own['to']}", record)
    return lines


def read_technologies(source: Any) -> dict[str, Record]:
    """The values that each row gives, in the units of the model's parameters."""
    columns = _Columns(source, "technologies", ("technology",), ("kind", "enabled", *COSTS), strict=True)
    found: dict[str, Record] = {}
    with gathering() as attempt:
        for word, per in _PER.items():
            units = re.findall(r"[kmg]w(?:h?)", columns.unit.get(word, "").lower())
            with attempt():
                if (units and units[0][:2] != per[:2]) or re.match(
                    r"[kKM][€$£]|[kM](EUR|USD)", columns.unit.get(word, "")
                ):
                    wanted = "kW (storage: kWh)" if per == "kw" else "MWh"
                    raise InputError(
                        f"{columns.table.origin}: {word!r} is in {columns.unit[word]}. Give it per {wanted}."
                    )
        for place, row in columns.rows(COSTS):
            with attempt():
                values = {
                    word: _amount(Record(place, row), word) for word in COSTS if not math.isnan(row.get(word, math.nan))
                }
                _add(found, row["technology"].lower(), Record(place, values | _described(place, row, values)))
    return found


def _described(place: str, row: Mapping[str, Any], values: Mapping[str, float]) -> dict[str, Any]:
    kind, enabled = row.get("kind", "").lower(), row.get("enabled", "").lower()
    if kind not in ("", *KINDS):
        raise InputError(f"{place}: the kind {kind!r} is unknown. {suggest(kind, KINDS)}")
    if enabled not in _SWITCH:
        raise InputError(f"{place}: 'enabled' is {enabled!r}. Write true or false.")
    if not 0 < (efficiency := values.get("efficiency", 1)) <= 1:
        raise InputError(f"{place}: 'efficiency' is {efficiency:g}. Give a share above 0 and at most 1, such as 0.9.")
    if values.get("lifetime") == 0:
        raise InputError(f"{place}: 'lifetime' is 0. Give the years, above 0.")
    return ({"kind": kind} if kind else {}) | {"enabled": _SWITCH[enabled]}
