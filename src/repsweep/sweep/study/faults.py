"""Check the tables of a TOML file against pydantic models, gathering every fault."""

import math
import tomllib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeGuard, TypeVar, get_origin

import numpy as np
from pydantic import BaseModel, ConfigDict, ValidationError
from pydantic_core import ErrorDetails

from repsweep.data.text import read_text
from repsweep.errors import InputError, suggest

Schema = TypeVar("Schema", bound=BaseModel)

Unchecked = Any
"""A value as the user wrote it. It has a type only once a schema has checked it."""

MOST_CASES = 1_000_000
_RANGE_KEYS = ("from", "to", "step")
_RANGE_DIGITS = 12


class Table(BaseModel):
    """A table with fixed keys."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, strict=True)


def read_toml(path: Path) -> dict[str, Unchecked]:
    """Return a TOML file's tables."""
    try:
        return tomllib.loads(read_text(path))
    except tomllib.TOMLDecodeError as error:
        raise InputError(
            f"{path}: {error}. In TOML, text goes in straight quotes, decimals take a point, "
            "and a key appears once in a table."
        ) from None


def plain(value: object) -> Unchecked:
    """Turn NumPy values, ranges, tuples and paths into the types that TOML has.

    >>> plain({"n_periods": range(1, 4), "cost": np.array([1.5])})
    {'n_periods': {'from': 1, 'to': 3, 'step': 1}, 'cost': [1.5]}
    """
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, range) and value.step > 0:
        return {"from": value.start, "to": value.stop - 1, "step": value.step}
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, list | tuple | range):
        return [plain(item) for item in value]
    return str(value) if isinstance(value, Path) else value


def is_finite_number(value: object) -> TypeGuard[float]:
    """Return whether a value is a finite number. True and False are not."""
    return isinstance(value, int | float) and not isinstance(value, bool) and math.isfinite(value)


class Faults:
    """The faults found so far in one file. Each is known by its place, such as "[ensemble] wind_cost"."""

    def __init__(self, file: str) -> None:
        self._file = file
        self._messages: dict[str, None] = {}

    def add(self, place: str, message: str) -> None:
        """Note a fault, once."""
        self._messages[": ".join(filter(None, [self._file, place, message]))] = None

    @contextmanager
    def at(self, place: str) -> Iterator[None]:
        """Note the faults that the block raises, and go on after it."""
        try:
            yield
        except InputError as error:
            for fault in error.faults:
                self.add(place, fault)

    def raise_any(self) -> None:
        """Raise all faults together, if there are any."""
        if self._messages:
            raise InputError(*self._messages)

    def table(self, place: str, value: object) -> dict[str, Unchecked]:
        """Return a copy of a table. For anything else, note a fault and return an empty one."""
        if isinstance(value, dict):
            return dict(value)
        self.add(place, f"this must be a table. Write {place} on a line of its own, with its keys below.")
        return {}

    def check(
        self, place: str, schema: type[Schema], table: Mapping[str, object], also: tuple[str, ...] = ()
    ) -> Schema | None:
        """Return a table as an instance of a schema, or note its faults and return None.

        Args:
            also: Keys that the caller has taken out of the table. They are suggested for a misspelt one.
        """
        values = dict(table)
        for key, value in table.items():
            wants_integer = key in schema.model_fields and schema.model_fields[key].annotation is int
            if wants_integer and isinstance(value, float) and value.is_integer():
                values[key] = int(value)
        try:
            return schema(**values)
        except ValidationError as error:
            for detail in error.errors():
                self._add_detail(place, schema, detail, also)
        return None

    def _add_detail(self, place: str, schema: type[BaseModel], detail: ErrorDetails, also: tuple[str, ...]) -> None:
        """Put one of pydantic's complaints into a study's words."""
        path = [str(part) for part in detail["loc"]]
        field = schema.model_fields.get(path[0]) if path else None
        takes_values_by_name = field is not None and get_origin(field.annotation) is dict
        key = ".".join(path[: 2 if takes_values_by_name else 1])
        if detail["type"] == "extra_forbidden":
            self.add(place, f"unknown key {key!r}. {suggest(key, [*schema.model_fields, *also])}")
        elif detail["type"] == "dict_type":
            self.add(f"{place} {key}", f'it takes values by name. Write {key}.NAME = …, or {key}."*" = … for all.')
        elif detail["type"] == "missing":
            self.add(place, f"{key} is missing. Add it.")
        else:
            problem = detail["msg"].replace("Input should", "it must").removeprefix("Value error, ").rstrip(".")
            self.add(f"{place} {key} = {detail['input']!r}" if key else place, f"{problem}.")

    def values(self, place: str, value: object) -> list[Unchecked]:
        """Return one value, a list or an inclusive range `{from, to, step}` as a list."""
        if isinstance(value, dict):
            return self._range(place, value)
        if not isinstance(value, list):
            return [value]
        if not value:
            self.add(place, "the list is empty. Give it a value, or remove the key.")
        return value

    def _range(self, place: str, table: Mapping[str, Unchecked]) -> list[float]:
        for key in table:
            if key not in _RANGE_KEYS:
                self.add(place, f"unknown key {key!r} in a range. {suggest(key, _RANGE_KEYS)}")
        start, stop, step = table.get("from", ""), table.get("to", ""), table.get("step", 1)
        if not all(map(is_finite_number, (start, stop, step))) or step <= 0 or stop < start:
            self.add(place, "write a range as { from = 1, to = 20, step = 1 }, with from ≤ to and step above 0.")
            return []
        n_steps = (stop - start) / step
        if n_steps >= MOST_CASES:
            self.add(place, f"the range has {n_steps + 1:,.0f} values, and a study may have {MOST_CASES:,} cases.")
            return []
        # Values are rounded, as 0.1 + 2 × 0.1 must be the 0.3 that a user selects by.
        decimals = _RANGE_DIGITS - math.floor(math.log10(max(abs(start), abs(stop), step)))
        return [round(start + number * step, decimals) for number in range(int(n_steps + 1e-9) + 1)]
