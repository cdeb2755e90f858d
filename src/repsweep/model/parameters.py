"""Parameters as a study sees them: one value for each name, with a table's entries named `table.key`."""

from collections.abc import Mapping
from typing import Any, get_origin

from repsweep.model.base import Parameters


def tables_of(schema: type[Parameters]) -> set[str]:
    """The fields that take values by name."""
    return {name for name, field in schema.model_fields.items() if get_origin(field.annotation) is dict}


def field_of(name: str) -> str:
    """The field that a name belongs to."""
    return name.partition(".")[0]


def is_parameter(schema: type[Parameters], name: str) -> bool:
    """Whether a name can have a value."""
    return field_of(name) in tables_of(schema) if "." in name else name in schema.model_fields


def flat(schema: type[Parameters], values: Mapping[str, Any]) -> dict[str, Any]:
    """The values with each table's entries under names of their own."""
    tables = tables_of(schema)
    found: dict[str, Any] = {}
    for name, value in values.items():
        is_table = name in tables and isinstance(value, dict)
        found |= {f"{name}.{key}": item for key, item in value.items()} if is_table else {name: value}
    return found


def nested(schema: type[Parameters], values: Mapping[str, Any]) -> dict[str, Any]:
    """The reverse of `flat`. An entry that is None has no value in this scenario."""
    tables = tables_of(schema)
    found = {name: value for name, value in values.items() if "." not in name or field_of(name) not in tables}
    for name, value in values.items():
        if name not in found and value is not None and isinstance(found.setdefault(field_of(name), {}), dict):
            found[field_of(name)][name.partition(".")[2]] = value
    return found


def make_parameters(schema: type[Parameters], values: Mapping[str, Any]) -> Parameters:
    """The model's parameters, from flat values."""
    return schema(**nested(schema, values))


class WatchedParameters:
    """Stands in for the parameters while a model's method runs, and notes which are read.

    It can reach their values through nothing but attribute access. A method or property might read any of
    them, so using one counts as reading all.
    """

    __slots__ = ("__dict__", "__parameters", "__read")

    def __init__(self, parameters: Parameters, read: set[str]) -> None:
        self.__parameters, self.__read = parameters, read

    def __getattr__(self, name: str) -> Any:
        fields = type(self.__parameters).model_fields
        found = getattr(self.__parameters, name)
        self.__read.update([name] if name in fields else fields)
        setattr(self, name, found)
        return found
