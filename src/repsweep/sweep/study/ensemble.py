"""The scenarios of a study: every combination of lists, a sample and a table."""

import math
import re
from collections import Counter
from collections.abc import Mapping
from itertools import product
from pathlib import Path
from typing import NamedTuple

from repsweep.model.base import Parameters
from repsweep.model.parameters import flat, is_parameter, nested
from repsweep.sweep.case import ParameterValue
from repsweep.sweep.study.faults import MOST_CASES, Faults
from repsweep.sweep.study.sampling import sample
from repsweep.sweep.study.scenario_table import NAME, read_scenarios

Row = tuple[ParameterValue, ...]


class Ensemble(NamedTuple):
    """Scenarios as rows of values for the swept parameters.

    Attributes:
        base: Every parameter's value in the [model] table, or its default.
        names: The swept parameters.
        rows: Their values in each scenario, or None for none. With nothing swept there is one empty row.
        titles: The names that the user gave to scenarios, by position.
    """

    base: dict[str, ParameterValue]
    names: tuple[str, ...]
    rows: list[Row]
    titles: Mapping[int, str]

    def scenario(self, index: int) -> dict[str, ParameterValue]:
        """Return every parameter's value in one scenario."""
        return self.base | dict(zip(self.names, self.rows[index], strict=True))


class _Choice(NamedTuple):
    """Some parameters' values as they were written, the place where, and the scenario's name if it has one."""

    place: str
    values: Mapping[str, object]
    title: str = ""


_Axis = list[_Choice]
"""What a scenario takes just one of: the values in a list, the draws of a sample, or the rows of a table."""


def read_ensemble(
    schema: type[Parameters],
    fixed: Mapping[str, object],
    swept: Mapping[str, object],
    folder: Path,
    n_timelines: int,
    faults: Faults,
) -> Ensemble | None:
    """Check a study's parameters, and return its scenarios, each once. With faults, the result may be None.

    Args:
        schema: The model's parameters.
        fixed, swept: The tables [model] and [ensemble], flat.
        folder: What the path of a table of scenarios is relative to.
        n_timelines: The cases that each scenario makes.
        faults: Takes what is wrong.
    """
    lists = [name for name, value in fixed.items() if isinstance(value, list) and is_parameter(schema, name)]
    for name in lists:
        faults.add(f"[model] {name}", "it takes one value here. To sweep a list, move it to [ensemble].")
    fixed = {name: value for name, value in fixed.items() if name not in lists}
    base = faults.check("[model]", schema, nested(schema, fixed), ("name", "data"))

    axes = [_read_axis(key, value, schema, folder, faults) for key, value in swept.items()]
    axes = [axis for axis in axes if axis]
    n_cases = math.prod(map(len, axes)) * n_timelines
    if n_cases > MOST_CASES:
        faults.add("[ensemble]", f"the study has {n_cases:,} cases, and the limit is {MOST_CASES:,}. Use fewer values.")
        return None
    names = tuple(name for axis in axes for name in _names_in(axis))
    _check_names(names, faults)

    checker = _ValueChecker(schema, fixed if base else {}, faults)
    checked_axes = [checker.rows_of(axis, axes) for axis in axes]
    if base is None:
        return None
    rows = [sum(parts, ()) for parts in product(*checked_axes)]
    if checker.has_joint_rules:
        for row in rows:
            checker.parameters("[ensemble]", dict(zip(names, row, strict=True)))
    titles = ("".join(parts) for parts in product(*(axis.values() for axis in checked_axes)))
    named = {scenario: title for scenario, title in enumerate(titles) if title}
    return Ensemble(flat(schema, base.model_dump()), names, rows, named)


def _read_axis(key: str, value: object, schema: type[Parameters], folder: Path, faults: Faults) -> _Axis:
    """Read one key of [ensemble]. A model's own parameter named "sample" or "table" comes first."""
    if key in schema.model_fields or key not in ("sample", "table"):
        return [_Choice("[ensemble]", {key: one}) for one in faults.values(f"[ensemble] {key}", value)]
    if key == "sample":
        table = flat(schema, faults.table("[ensemble.sample]", value))
        return [_Choice("[ensemble.sample]", draw) for draw in sample(table, schema, faults)]
    with faults.at("[ensemble] table"):
        scenarios = read_scenarios(folder / Path(str(value)).expanduser(), schema)
        return [_Choice(place, values, str(values.pop(NAME, ""))) for place, values in scenarios]
    return []


def _names_in(axis: _Axis) -> list[str]:
    return list(dict.fromkeys(name for choice in axis for name in choice.values))


def _check_names(names: tuple[str, ...], faults: Faults) -> None:
    for name, count in Counter(names).items():
        if count > 1:
            remedy = "Keep it in one of the lists, the sample and the table."
            faults.add(f"[ensemble] {name}", f"it is swept twice. {remedy}")
        if re.search(r"[/\\\x00-\x1f]", name):  # It becomes the name of a folder in the store.
            faults.add(f"[ensemble] {name!r}", "a swept name cannot have a slash. Write ? in its place.")


class _ValueChecker:
    """Checks swept values against the model's parameters, and gives them the model's types.

    Attributes:
        has_joint_rules: Whether the model has rules that tie parameters together. If not, each value can be
            checked alone, which is much quicker than checking every scenario.
    """

    def __init__(self, schema: type[Parameters], fixed: Mapping[str, object], faults: Faults) -> None:
        self.has_joint_rules = bool(schema.__pydantic_decorators__.model_validators)
        self._schema = schema
        self._fixed = fixed
        self._faults = faults

    def parameters(self, place: str, values: Mapping[str, object]) -> Parameters | None:
        """Return the parameters with some values laid over the fixed ones, or note their faults."""
        table = nested(self._schema, {**self._fixed, **values})
        return self._faults.check(place, self._schema, table, ("sample", "table"))

    def rows_of(self, axis: _Axis, axes: list[_Axis]) -> dict[Row, str]:
        """Return the distinct rows of values along one of the axes, each with its scenario's name."""
        names = _names_in(axis)
        beside: dict[str, object] = {}
        if self.has_joint_rules:
            beside = {name: value for other in axes if other is not axis for name, value in other[0].values.items()}
        rows: dict[Row, str] = {}
        for choice in axis:
            parameters = self.parameters(choice.place, {**choice.values, **beside})
            if parameters is None:
                continue
            row = tuple(map(flat(self._schema, dict(parameters)).get, names))
            if not all(isinstance(value, ParameterValue) for value in row):
                self._faults.add(choice.place, "only numbers, text and true or false can be swept.")
            elif rows.setdefault(row, choice.title) != choice.title:
                self._faults.add(choice.place, f"it has the same values as {rows[row]!r}. Remove one of the two.")
        return rows
