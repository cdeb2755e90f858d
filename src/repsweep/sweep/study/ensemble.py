"""The scenarios of a study: every combination of lists, a sample and a table."""

import math
import re
from collections import Counter
from collections.abc import Mapping
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

from repsweep.model.base import Parameters
from repsweep.model.parameters import flat, is_parameter, nested
from repsweep.sweep.study.faults import MOST_CASES, Faults
from repsweep.sweep.study.sampling import sample
from repsweep.sweep.study.scenario_table import NAME, read_scenarios

Axis = list[tuple[str, dict[str, Any]]]
"""Values to choose one of, each with the place that it comes from."""


class Ensemble(NamedTuple):
    """Scenarios as rows of values for the swept parameters.

    Attributes:
        base: Every parameter's value in the [model] table, or its default.
        names: The swept parameters.
        rows: Their values in each scenario, or None for none. With nothing swept there is one empty row.
        titles: The names that the user gave to scenarios, by position.
    """

    base: dict[str, Any]
    names: tuple[str, ...]
    rows: list[tuple[Any, ...]]
    titles: Mapping[int, str]

    def scenario(self, index: int) -> dict[str, Any]:
        """Every parameter's value in one scenario."""
        return self.base | dict(zip(self.names, self.rows[index], strict=True))


def read_ensemble(
    schema: type[Parameters],
    fixed: Mapping[str, Any],
    swept: Mapping[str, Any],
    folder: Path,
    n_timelines: int,
    faults: Faults,
) -> Ensemble | None:
    """The scenarios, each once, or None if the tables have faults. `fixed` and `swept` are flat."""
    for name in [name for name, value in fixed.items() if isinstance(value, list) and is_parameter(schema, name)]:
        faults.add(f"[model] {name}", "it takes one value here. To sweep a list, move it to [ensemble].")
        fixed = {key: value for key, value in fixed.items() if key != name}
    base = faults.check("[model]", schema, nested(schema, fixed), ("name", "data"))
    axes = [axis for key, value in swept.items() if (axis := _axis(key, value, schema, folder, faults))]
    if (count := math.prod(map(len, axes)) * n_timelines) > MOST_CASES:
        faults.add("[ensemble]", f"the study has {count:,} cases, and the limit is {MOST_CASES:,}. Use fewer values.")
        return None
    keys = [list(dict.fromkeys(key for _, values in axis for key in values if key != NAME)) for axis in axes]
    names = tuple(key for own in keys for key in own)
    for name in [name for name, n in Counter(names).items() if n > 1]:
        faults.add(f"[ensemble] {name}", "it is swept twice. Keep it in one of the lists, the sample and the table.")
    for name in [name for name in names if re.search(r"[/\\\x00-\x1f]", name)]:
        faults.add(f"[ensemble] {name!r}", "a swept name cannot have a slash. Write ? in its place.")

    def check(place: str, values: Mapping[str, Any]) -> Any:
        own = {key: value for key, value in values.items() if key != NAME}
        return faults.check(place, schema, nested(schema, {**(fixed if base else {}), **own}), ("sample", "table"))

    # Each value is checked alone, unless the model has rules that tie parameters together.
    tied = bool(schema.__pydantic_decorators__.model_validators)
    choices = []
    for axis, own in zip(axes, keys, strict=True):
        typed: dict[tuple[Any, ...], str] = {}
        for place, values in axis:
            if parameters := check(place, values | _firsts(axes, but=axis) if tied else values):
                row = tuple(map(flat(schema, dict(parameters)).get, own))
                if not all(isinstance(value, bool | int | float | str | None) for value in row):
                    faults.add(place, "only numbers, text and true or false can be swept.")
                elif typed.setdefault(row, values.get(NAME, "")) != values.get(NAME, ""):
                    faults.add(place, f"it has the same values as {typed[row]!r}. Remove one of the two.")
        choices.append(typed)
    if base is None:
        return None
    rows = [sum(parts, ()) for parts in product(*choices)]
    for row in rows if tied else ():
        check("[ensemble]", dict(zip(names, row, strict=True)))
    titles = ("".join(parts) for parts in product(*(typed.values() for typed in choices)))
    return Ensemble(
        flat(schema, base.model_dump()), names, rows, {at: title for at, title in enumerate(titles) if title}
    )


def _firsts(axes: list[Axis], but: Axis) -> dict[str, Any]:
    return {key: value for axis in axes if axis is not but for key, value in axis[0][1].items()}


def _axis(key: str, value: Any, schema: type[Parameters], folder: Path, faults: Faults) -> Axis:
    if key in schema.model_fields or key not in ("sample", "table"):
        return [("[ensemble]", {key: one}) for one in faults.values(f"[ensemble] {key}", value)]
    if key == "sample":
        return [
            ("[ensemble.sample]", row)
            for row in sample(flat(schema, faults.table("[ensemble.sample]", value)), schema, faults)
        ]
    with faults.at("[ensemble] table"):
        return read_scenarios(folder / Path(str(value)).expanduser(), schema)
    return []
