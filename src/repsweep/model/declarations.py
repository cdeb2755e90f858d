"""Check what a model's class declares. A slip there would else show after the solves, or never."""

import inspect
import math
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from difflib import get_close_matches
from typing import Any, get_args

from pydantic import BaseModel

from repsweep.aggregation.reduction import Rescale, Storage
from repsweep.errors import suggest
from repsweep.model.base import Model, Parameters, Quantity

_LISTS = ("timeline_parameters", "data_sets", "design", "demand_balances", "policy_limits", "operating_outputs")
_TEXTS = ("cost_unit", "energy_unit", "advice")


def class_faults(model: type[Model]) -> Iterator[str]:
    """What is wrong with its attributes, whatever the data."""
    for name, base, public in (
        ("parameters", Parameters, "repsweep.Parameters"),
        ("data_options", BaseModel, "pydantic.BaseModel"),
    ):
        if not (inspect.isclass(value := getattr(model, name)) and issubclass(value, base)):
            yield f"`{name}` must be a subclass of {public}: the class itself, without brackets."
            return
    for name in _LISTS:
        if not _is_list_of(str, value := getattr(model, name)):
            yield f'`{name}` is {value!r}. Give a list of names, such as ["one", "another"].'
        elif name == "timeline_parameters":
            fields = model.parameters.model_fields
            yield from (
                f"`{name}` has {k!r}, which is no parameter. {suggest(k, fields)}" for k in value if k not in fields
            )
    for name in _TEXTS:
        if not isinstance(value := getattr(model, name), str):
            yield f"`{name}` is {value!r}. Give text, in quotes."
    for name, allowed in (("storage", get_args(Storage)), ("rescale", get_args(Rescale))):
        if (value := getattr(model, name)) not in allowed:
            yield f"`{name}` is {value!r}. Choose from: {', '.join(map(repr, allowed))}."
    if not (isinstance(model.price_unit, int | float) and 0 < model.price_unit < math.inf):
        yield f"`price_unit` is {model.price_unit!r}. Give a number above 0."
    unset = [name for name in (*_LISTS, "price_unit") if getattr(model, name) is getattr(Model, name)]
    for name in sorted({*dir(model)} - {*dir(Model)}):
        if not callable(getattr(model, name)) and name[0] != "_" and (near := get_close_matches(name, unset, 1, 0.93)):
            yield f"`{name}` has no effect. Did you mean `{near[0]}`?"


def quantity_faults(quantities: Any, technologies: Mapping[str, Sequence[str]]) -> Iterator[str]:
    """What is wrong with its quantities. `technologies` has each output's labels along that dimension."""
    if not _is_list_of(Quantity, quantities):
        yield 'give `quantities` as a list, such as [repsweep.Quantity("wind", technology="wind")].'
        return
    for name in [name for name, count in Counter(quantity.name for quantity in quantities).items() if count > 1]:
        yield f"two quantities are named {name!r}. Rename one."
    for quantity in quantities:
        name, technology = quantity.name, quantity.technology
        for output in filter(None, (quantity.output, quantity.relevance)):
            if output not in technologies:
                yield f"the quantity {name!r} names the output {output!r}, which `outputs` lacks. Add it."
            elif technology and (known := technologies[output]) and technology not in known:
                yield f"quantity {name!r}: {output!r} has no technology {technology!r}. {suggest(technology, known)}"
        if not technology and name in (known := technologies.get(quantity.output, ())) and len(known) > 1:
            yield f"the quantity {name!r} would add up all technologies. Give it technology={name!r}, or another name."


def _is_list_of(kind: type, value: Any) -> bool:
    return isinstance(value, list | tuple | set | frozenset) and all(isinstance(item, kind) for item in value)
