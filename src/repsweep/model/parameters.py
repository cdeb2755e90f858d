"""Parameters as a study sees them: *flat*, with one value for each name, and a table's entries named `table.key`."""

from collections.abc import Mapping
from typing import Any, get_origin

from repsweep.model.base import Parameters


def tables_of(schema: type[Parameters]) -> set[str]:
    """Return the fields that take values by name."""
    return {name for name, field in schema.model_fields.items() if get_origin(field.annotation) is dict}


def field_of(name: str) -> str:
    """Return the field that a flat name belongs to.

    >>> field_of("cost_factor.wind"), field_of("wind_cost")
    ('cost_factor', 'wind_cost')
    """
    return name.partition(".")[0]


def is_parameter(schema: type[Parameters], name: str) -> bool:
    """Return whether a flat name can have a value."""
    if "." in name:
        return field_of(name) in tables_of(schema)
    return name in schema.model_fields


def flat(schema: type[Parameters], values: Mapping[str, object]) -> dict[str, Any]:
    """Return the values with each table's entries under names of their own."""
    tables = tables_of(schema)
    flat_values: dict[str, object] = {}
    for name, value in values.items():
        if name in tables and isinstance(value, dict):
            flat_values |= {f"{name}.{key}": entry for key, entry in value.items()}
        else:
            flat_values[name] = value
    return flat_values


def nested(schema: type[Parameters], values: Mapping[str, object]) -> dict[str, object]:
    """Undo `flat`. An entry that is None has no value in this scenario, and is left out."""
    tables = tables_of(schema)
    entries = {name: value for name, value in values.items() if "." in name and field_of(name) in tables}
    fields = {name: value for name, value in values.items() if name not in entries}
    for name, value in entries.items():
        if value is None:
            continue
        field, _, key = name.partition(".")
        table = fields.setdefault(field, {})
        if isinstance(table, dict):  # Otherwise the study has given the field one value, which its check reports.
            table[key] = value
    return fields


def make_parameters(schema: type[Parameters], values: Mapping[str, object]) -> Parameters:
    """Make the model's parameters from flat values."""
    return schema(**nested(schema, values))


class WatchedParameters:
    """Stands in for the parameters while a model's method runs, and adds the names of those that it reads to a set.

    It can reach their values through nothing but attribute access. A method or property might read any of
    them, so using one counts as reading all.
    """

    __slots__ = ("__dict__", "__parameters", "__read")

    def __init__(self, parameters: Parameters, read: set[str]) -> None:
        self.__parameters = parameters
        self.__read = read

    def __getattr__(self, name: str) -> object:
        fields = type(self.__parameters).model_fields
        value = getattr(self.__parameters, name)
        self.__read.update([name] if name in fields else fields)
        setattr(self, name, value)  # The next read is then as quick as any attribute's.
        return value
