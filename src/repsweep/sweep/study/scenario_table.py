"""[ensemble] table: named scenarios from a CSV file."""

from collections import Counter
from pathlib import Path
from typing import Any

from repsweep.data.text import Sheet, read_sheet
from repsweep.errors import InputError, suggest
from repsweep.model.base import Parameters
from repsweep.model.parameters import field_of, is_parameter

NAME = "scenario_name"
_TRUTH = {"true": True, "false": False, "yes": True, "no": False, "1": True, "0": False}


def read_scenarios(path: Path, schema: type[Parameters]) -> list[tuple[str, dict[str, Any]]]:
    """Each row's place in the file, and its values. An empty cell is left out, so [model] fills it.

    Raises:
        InputError: With every fault in the file.
    """
    known = {name.lower(): name for name in schema.model_fields} | dict.fromkeys(("name", "scenario", NAME), NAME)
    sheet = read_sheet(path, set(known))
    columns = [known.get(heading.lower(), heading if is_parameter(schema, heading) else "") for heading in sheet.header]
    faults = [
        f"{path}: unknown column {heading!r}. {suggest(heading, known)}"
        for heading, column in zip(sheet.header, columns, strict=True)
        if not column
    ]
    faults += [
        f"{path}: the column {c!r} appears twice. Remove one." for c, n in Counter(columns).items() if c and n > 1
    ]
    if not sheet.rows:
        faults.append(f"{path} has no rows under its header. Add one for each scenario.")
    scenarios = []
    for line, row in sheet.rows:
        values = {}
        for column, cell in zip(columns, row, strict=True):
            if column and cell:
                try:
                    values[column] = _value(sheet, line, column, cell, schema)
                except InputError as error:
                    faults += error.faults
        scenarios.append((f"{path}, line {line}", values))
    names = Counter(values[NAME] for _, values in scenarios if NAME in values)
    faults += [f"{path}: {n} rows are named {name!r}. Give each its own name." for name, n in names.items() if n > 1]
    if len(scenarios) > 2 and (last := scenarios[-1][1].get(NAME, "")).lower() in ("total", "sum", "average"):
        faults.append(f"{scenarios[-1][0]}: {last!r} looks like a spreadsheet's footer. Remove the row, or rename it.")
    if faults:
        raise InputError(*faults)
    return scenarios


def _value(sheet: Sheet, line: int, column: str, cell: str, schema: type[Parameters]) -> Any:
    default = "" if column == NAME else schema.model_fields[field_of(column)].default
    if isinstance(default, bool):
        return _TRUTH.get(cell.lower(), cell)
    return cell if isinstance(default, str) else sheet.number(line, column, cell)
