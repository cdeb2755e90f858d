"""[ensemble] table: named scenarios from a CSV file."""

from collections import Counter
from pathlib import Path

from repsweep.data.text import Sheet, read_sheet
from repsweep.errors import InputError, suggest
from repsweep.model.base import Parameters
from repsweep.model.parameters import field_of, is_parameter
from repsweep.sweep.case import ParameterValue

NAME = "scenario_name"
_NAME_HEADINGS = ("name", "scenario", NAME)
_FOOTERS = ("total", "sum", "average")
_TRUTH = {"true": True, "false": False, "yes": True, "no": False, "1": True, "0": False}

_Scenarios = list[tuple[str, dict[str, ParameterValue]]]


def read_scenarios(path: Path, schema: type[Parameters]) -> _Scenarios:
    """Return each row's place in the file, and its values. An empty cell is left out, so [model] fills it.

    Raises:
        InputError: With every fault in the file.
    """
    known = {name.lower(): name for name in schema.model_fields} | dict.fromkeys(_NAME_HEADINGS, NAME)
    sheet = read_sheet(path, set(known))
    faults = []
    parameters: list[str] = []
    for heading in sheet.header:
        parameter = known.get(heading.lower(), heading if is_parameter(schema, heading) else "")
        if not parameter:
            faults.append(f"{path}: unknown column {heading!r}. {suggest(heading, known)}")
        elif parameters.count(parameter) == 1:
            faults.append(f"{path}: the column {parameter!r} appears twice. Remove one.")
        parameters.append(parameter)
    if not sheet.rows:
        faults.append(f"{path} has no rows under its header. Add one for each scenario.")

    scenarios: _Scenarios = []
    for line, row in sheet.rows:
        values = {}
        for parameter, cell in zip(parameters, row, strict=True):
            if parameter and cell:
                try:
                    values[parameter] = _read_cell(sheet, line, parameter, cell, schema)
                except InputError as error:
                    faults += error.faults
        scenarios.append((f"{path}, line {line}", values))
    faults += _name_faults(path, scenarios)
    if faults:
        raise InputError(*faults)
    return scenarios


def _read_cell(sheet: Sheet, line: int, parameter: str, cell: str, schema: type[Parameters]) -> ParameterValue:
    """Read a cell as the kind of value that its parameter's default is."""
    default = "" if parameter == NAME else schema.model_fields[field_of(parameter)].default
    if isinstance(default, bool):
        return _TRUTH.get(cell.lower(), cell)
    if isinstance(default, str):
        return cell
    return sheet.number(line, parameter, cell)


def _name_faults(path: Path, scenarios: _Scenarios) -> list[str]:
    counts = Counter(values[NAME] for _, values in scenarios if NAME in values)
    faults = [
        f"{path}: {count} rows are named {name!r}. Give each its own name."
        for name, count in counts.items()
        if count > 1
    ]
    if len(scenarios) > 2:
        place, values = scenarios[-1]
        last = str(values.get(NAME, ""))
        if last.lower() in _FOOTERS:
            faults.append(f"{place}: {last!r} looks like a spreadsheet's footer. Remove the row, or rename it.")
    return faults
