"""Check what a model's class declares. A slip there would otherwise show after the solves, or never."""

import inspect
import math
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from difflib import get_close_matches
from typing import get_args

from pydantic import BaseModel

from repsweep.aggregation.reduction import Rescale, Storage
from repsweep.errors import suggest
from repsweep.model.base import SHARE_OF_LARGEST, Model, Parameters, Quantity

_CLASSES = {"parameters": (Parameters, "repsweep.Parameters"), "data_options": (BaseModel, "pydantic.BaseModel")}
_LISTS = ("timeline_parameters", "data_sets", "design", "demand_balances", "policy_limits", "operating_outputs")
_TEXTS = ("cost_unit", "energy_unit", "advice")
_CHOICES = {"storage": get_args(Storage), "rescale": get_args(Rescale)}
_MISSPELT = 0.93
"""An attribute this similar to one of ours is taken for a slip, such as `demand_balance`."""


def class_faults(model: type[Model]) -> Iterator[str]:
    """Yield what is wrong with a model's attributes, whatever the data."""
    for name, (base, public_name) in _CLASSES.items():
        value = getattr(model, name)
        if not (inspect.isclass(value) and issubclass(value, base)):
            yield f"`{name}` must be a subclass of {public_name}: the class itself, without brackets."
            return
    yield from _type_faults(model)
    if _is_list_of(str, model.timeline_parameters):
        fields = model.parameters.model_fields
        for name in model.timeline_parameters:
            if name not in fields:
                yield f"`timeline_parameters` has {name!r}, which is no parameter. {suggest(name, fields)}"
    yield from _misspellings(model)


def _type_faults(model: type[Model]) -> Iterator[str]:
    for name in (*_LISTS, *_TEXTS, *_CHOICES):
        value = getattr(model, name)
        if name in _LISTS and not _is_list_of(str, value):
            yield f'`{name}` is {value!r}. Give a list of names, such as ["one", "another"].'
        elif name in _TEXTS and not isinstance(value, str):
            yield f"`{name}` is {value!r}. Give text, in quotes."
        elif name in _CHOICES and value not in _CHOICES[name]:
            yield f"`{name}` is {value!r}. Choose from: {', '.join(map(repr, _CHOICES[name]))}."
    if not (isinstance(model.price_unit, int | float) and 0 < model.price_unit < math.inf):
        yield f"`price_unit` is {model.price_unit!r}. Give a number above 0."


def _misspellings(model: type[Model]) -> Iterator[str]:
    """Yield a fault for each attribute of the user's own that is nearly the name of one that they left unset."""
    unset = [name for name in (*_LISTS, "price_unit") if getattr(model, name) is getattr(Model, name)]
    for name in sorted({*dir(model)} - {*dir(Model)}):
        if name.startswith("_") or callable(getattr(model, name)):
            continue
        nearest = get_close_matches(name, unset, 1, _MISSPELT)
        if nearest:
            yield f"`{name}` has no effect. Did you mean `{nearest[0]}`?"


def quantity_faults(quantities: Sequence[Quantity], technologies: Mapping[str, Sequence[str]]) -> Iterator[str]:
    """Yield what is wrong with a model's quantities. `technologies` has each output's labels along that dimension."""
    if not _is_list_of(Quantity, quantities):
        yield 'give `quantities` as a list, such as [repsweep.Quantity("wind", technology="wind")].'
        return
    for name, count in Counter(quantity.name for quantity in quantities).items():
        if count > 1:
            yield f"two quantities are named {name!r}. Rename one."
    for quantity in quantities:
        name, technology = quantity.name, quantity.technology
        relevance = "" if quantity.relevance == SHARE_OF_LARGEST else quantity.relevance
        for output in filter(None, (quantity.output, relevance)):
            known = technologies.get(output)
            if known is None:
                yield f"the quantity {name!r} names the output {output!r}, which `outputs` lacks. Add it."
            elif technology and known and technology not in known:
                yield f"quantity {name!r}: {output!r} has no technology {technology!r}. {suggest(technology, known)}"
        in_its_output = technologies.get(quantity.output, ())
        if not technology and name in in_its_output and len(in_its_output) > 1:
            yield f"the quantity {name!r} would add up all technologies. Give it technology={name!r}, or another name."


def _is_list_of(kind: type, value: object) -> bool:
    return isinstance(value, list | tuple | set | frozenset) and all(isinstance(item, kind) for item in value)
