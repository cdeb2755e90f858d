"""The scenarios of a study."""

import math
from collections.abc import Mapping
from itertools import product
from typing import Any, NamedTuple

from repsweep.model.base import Parameters
from repsweep.sweep.faults import MOST_CASES, Faults


class Ensemble(NamedTuple):
    """Scenarios as rows of values for the swept parameters.

    Attributes:
        base: Every parameter's value in the [model] table, or its default.
        names: The swept parameters.
        rows: Their values in each scenario. With nothing swept there is one empty row.
    """

    base: dict[str, Any]
    names: tuple[str, ...]
    rows: list[tuple[Any, ...]]

    def scenario(self, index: int) -> dict[str, Any]:
        """Every parameter's value in one scenario."""
        return self.base | dict(zip(self.names, self.rows[index], strict=True))


def read_ensemble(
    schema: type[Parameters], fixed: Mapping[str, Any], swept: Mapping[str, Any], faults: Faults
) -> Ensemble | None:
    """Every combination of the swept values, each once, or None if the tables have faults."""
    for name in [
        name for name, value in fixed.items() if isinstance(value, list) and name in schema.model_fields
    ]:
        faults.add(f"[model] {name}", "it takes one value here. To sweep a list, move it to [ensemble].")
        fixed = {key: value for key, value in fixed.items() if key != name}
    base = faults.check("[model]", schema, fixed, ("name", "data"))
    given = {name: faults.values(f"[ensemble] {name}", value) for name, value in swept.items()}
    if (count := math.prod(map(len, given.values()))) > MOST_CASES:
        faults.add("[ensemble]", f"it gives {count:,} scenarios, and a study may have {MOST_CASES:,} cases.")
        return None

    valid = dict(fixed) if base else {}
    first = {name: values[0] for name, values in given.items() if values}
    # Each value is checked with the first of the others, unless that would repeat their faults.
    others = valid | first if faults.check("[ensemble]", schema, valid | first) else valid
    axes = {}
    for name, values in given.items():
        checked = (faults.check("[ensemble]", schema, others | {name: value}) for value in values)
        typed = [getattr(parameters, name) for parameters in checked if parameters]
        if not all(isinstance(value, bool | int | float | str) for value in typed):
            faults.add(f"[ensemble] {name}", "only numbers, text and true or false can be swept.")
            return None
        axes[name] = list(dict.fromkeys(typed))
    if base is None:
        return None
    rows = list(product(*axes.values()))
    if schema.__pydantic_decorators__.model_validators:
        for row in rows:
            faults.check("[ensemble]", schema, valid | dict(zip(axes, row, strict=True)))
    return Ensemble(base.model_dump(), tuple(axes), rows)
