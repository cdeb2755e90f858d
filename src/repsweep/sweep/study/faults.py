"""Check the tables of a TOML file against pydantic models, gathering every fault."""

import math
import tomllib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeVar, get_origin

import numpy as np
from pydantic import BaseModel, ConfigDict, ValidationError

from repsweep.data.text import read_text
from repsweep.errors import InputError, suggest

Schema = TypeVar("Schema", bound=BaseModel)

MOST_CASES = 1_000_000


class Table(BaseModel):
    """A table with fixed keys."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, strict=True)


def read_toml(path: Path) -> dict[str, Any]:
    """A TOML file's tables."""
    try:
        return tomllib.loads(read_text(path))
    except tomllib.TOMLDecodeError as error:
        raise InputError(
            f"{path}: {error}. In TOML, text goes in straight quotes, decimals take a point, "
            "and a key appears once in a table."
        ) from None


def plain(value: Any) -> Any:
    """NumPy values, ranges, tuples and paths as the types that TOML has."""
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, range) and value.step > 0:
        return {"from": value.start, "to": value.stop - 1, "step": value.step}
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, list | tuple | range):
        return [plain(item) for item in value]
    return str(value) if isinstance(value, Path) else value


def _is_table(fields: Mapping[str, Any], name: Any) -> bool:
    return name in fields and get_origin(fields[name].annotation) is dict


class Faults:
    """The faults found so far in one file."""

    def __init__(self, file: str) -> None:
        self._file = file
        self._found: dict[str, None] = {}

    def add(self, place: str, message: str) -> None:
        """Note a fault, once."""
        self._found[f"{self._file}: {place}{': ' if place else ''}{message}"] = None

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
        if self._found:
            raise InputError(*self._found)

    def table(self, place: str, value: Any) -> dict[str, Any]:
        """The value if it is a table, and otherwise an empty one."""
        if isinstance(value, dict):
            return dict(value)
        self.add(place, f"this must be a table. Write {place} on a line of its own, with its keys below.")
        return {}

    def check(
        self, place: str, schema: type[Schema], table: Mapping[str, Any], also: tuple[str, ...] = ()
    ) -> Schema | None:
        """The table as an instance of the schema, or None. `also` are keys that the caller has taken out."""
        fields = schema.model_fields
        whole = {k for k, v in table.items() if isinstance(v, float) and v.is_integer() and k in fields}
        try:
            return schema(**{k: int(v) if k in whole and fields[k].annotation is int else v for k, v in table.items()})
        except ValidationError as error:
            for detail in error.errors():
                key = ".".join(
                    map(str, detail["loc"][: 2 if detail["loc"] and _is_table(fields, detail["loc"][0]) else 1])
                )
                problem = detail["msg"].replace("Input should", "it must").removeprefix("Value error, ").rstrip(".")
                if detail["type"] == "extra_forbidden":
                    self.add(place, f"unknown key {key!r}. {suggest(key, [*fields, *also])}")
                elif detail["type"] == "dict_type":
                    self.add(
                        f"{place} {key}", f'it takes values by name. Write {key}.NAME = …, or {key}."*" = … for all.'
                    )
                elif detail["type"] == "missing":
                    self.add(place, f"{key} is missing. Add it.")
                else:
                    self.add(f"{place} {key} = {detail['input']!r}" if key else place, f"{problem}.")
        return None

    def values(self, place: str, value: Any) -> list[Any]:
        """One value, a list or an inclusive range `{from, to, step}`, as a list."""
        if isinstance(value, list):
            if not value:
                self.add(place, "the list is empty. Give it a value, or remove the key.")
            return value
        if not isinstance(value, dict):
            return [value]
        for key in value.keys() - {"from", "to", "step"}:
            self.add(place, f"unknown key {key!r} in a range. {suggest(key, ['from', 'to', 'step'])}")
        start, stop, step = numbers = value.get("from", ""), value.get("to", ""), value.get("step", 1)
        if not all(type(n) in (int, float) and math.isfinite(n) for n in numbers) or step <= 0 or stop < start:
            self.add(place, "write a range as { from = 1, to = 20, step = 1 }, with from ≤ to and step above 0.")
            return []
        if (steps := (stop - start) / step) >= MOST_CASES:
            self.add(place, f"the range has {steps + 1:,.0f} values, and a study may have {MOST_CASES:,} cases.")
            return []
        found = [start + k * step for k in range(int(steps + 1e-9) + 1)]
        # 0.1 + 2 × 0.1 must be the 0.3 that a user selects by.
        return [round(v, 12 - math.floor(math.log10(max(abs(start), abs(stop), step)))) for v in found]
