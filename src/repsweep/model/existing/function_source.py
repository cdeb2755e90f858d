"""`name = "file.py:function"`: a function that returns a Pyomo model, a linopy model or a network."""

import gc
import inspect
import json
import warnings
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

from pydantic import create_model as create_schema

from repsweep.errors import InputError, suggest
from repsweep.model.base import Model, Parameters
from repsweep.model.existing.builds import Build, Builder, Builds, normalised, scenario_key
from repsweep.model.existing.labelled import LabelledLP
from repsweep.model.existing.meaning import Meaning, plain_meaning, with_named_rows
from repsweep.model.existing.network_meaning import network_meaning
from repsweep.model.existing.packing import checksum
from repsweep.model.existing.reading.linopy_model import read_linopy
from repsweep.model.existing.reading.network import create_model, quiet_pypsa, read_network
from repsweep.model.existing.source import ExistingModel, ExistingSource, announced, structural_among, take_names
from repsweep.model.existing.tools import MODELS, tool_of
from repsweep.model.existing.user_code import function_of

Scalar = bool | int | float | str
_TYPES: dict[str, Any] = {"switch": bool, "text": str, "count": int, "number": int | float, "any": Scalar | None}
_MANY_COLUMNS = 10_000
_STUDY_KEYS = ("name", "data", "time", "step_hours", "demand_balances", "policy_limits", "timeline_parameters")


class Argument(NamedTuple):
    """A keyword argument that a study can set or sweep. With a value of None, the function's default is left to it."""

    name: str
    kind: str
    default: Scalar | None


@dataclass(frozen=True)
class FunctionSource(ExistingSource):
    """A function as a model.

    Attributes:
        constants: The arguments that [model] sets to lists or tables, as JSON.
        time, step_hours, timeline_parameters: As [model] gives them.
    """

    arguments: tuple[Argument, ...] = ()
    constants: str = "{}"
    time: str = ""
    step_hours: float | None = None
    timeline_parameters: tuple[str, ...] = ()

    def load(self) -> type[Model]:
        return _model_class(self.arguments, self.timeline_parameters)

    def identity(self) -> dict[str, str]:
        return {"name": self.class_name, "version": "1", "code": checksum(self.text or "", self.constants)}

    def configured(
        self, fixed: dict[str, Any], swept: dict[str, Any], data: Any, folder: Path
    ) -> tuple["FunctionSource", Any]:
        with function_of(self, folder) as function:
            accepted = _keyword_arguments(function, [*fixed, *swept])
        has_data = data is not None and not (isinstance(data, str) and not data)
        if has_data != ("data" in accepted) and (has_data or accepted["data"].default is inspect.Parameter.empty):
            raise InputError(
                f"`data` is passed to the function, so {self.class_name} and [model] need it both or neither."
            )
        time, step_hours = fixed.pop("time", ""), fixed.pop("step_hours", None)
        if not isinstance(time, str):
            raise InputError(f"time = {time!r}: give the name of the set or dimension of the steps, in quotes.")
        if step_hours is not None and not (type(step_hours) in (int, float) and 0 < step_hours < float("inf")):
            raise InputError(f"step_hours = {step_hours!r}: give the hours that a step lasts, above 0.")
        names = {key: take_names(fixed, key) for key in ("demand_balances", "policy_limits", "timeline_parameters")}

        constants = {"step_hours": step_hours} if step_hours and "step_hours" in accepted else {}
        arguments = []
        for name, parameter in accepted.items():
            if name in _STUDY_KEYS or name.startswith("_"):
                continue
            if isinstance(fixed.get(name), list | dict) and not isinstance(parameter.default, Scalar):
                constants[name] = fixed.pop(name)
            elif parameter.default is inspect.Parameter.empty and name not in fixed:
                raise InputError(
                    f"{self.class_name} has no default for {name}, so give it a value under [model], even if you "
                    "sweep it. The periods of all scenarios are chosen with that value."
                )
            else:
                arguments.append(_argument(parameter))
        known = [argument.name for argument in arguments]
        for name in names["timeline_parameters"] or ():
            if name not in known:
                raise InputError(
                    f"timeline_parameters: {self.class_name} has no argument {name!r}. {suggest(name, known)}"
                )
        source = replace(
            self,
            demand_balances=names["demand_balances"],
            policy_limits=names["policy_limits"],
            arguments=tuple(arguments),
            constants=json.dumps(constants, sort_keys=True, default=str),
            time=time,
            step_hours=step_hours,
            timeline_parameters=names["timeline_parameters"] or (),
        )
        return source, data if has_data else ""

    def build_all(self, scenarios: Sequence[Parameters], data: Any, folder: Path, builder: Builder) -> Builds:
        by_key: dict[str, Build] = {}
        for key, parameters in announced({scenario_key(one): one for one in scenarios}):
            lp, meaning = self._read_model(self._call(parameters, data, folder))
            by_key[key] = builder.build(lp, with_named_rows(meaning, lp, self.demand_balances, self.policy_limits))
            if len(lp.cost) > _MANY_COLUMNS:
                gc.collect()  # A Pyomo model is full of cycles.
        builds = [by_key[scenario_key(parameters)] for parameters in scenarios]
        return Builds(by_key, structural_parameters=structural_among(scenarios, builds))

    def _call(self, parameters: Parameters, data: Any, folder: Path) -> object:
        keywords = {name: value for name, value in parameters if value is not None} | json.loads(self.constants)
        if not (isinstance(data, str) and not data):
            keywords["data"] = data
        with function_of(self, folder) as function, quiet_pypsa():
            return function(**keywords)

    def _read_model(self, model: Any) -> tuple[LabelledLP, Meaning]:
        tool = tool_of(model)
        if tool is None:
            returned = "nothing" if model is None else f"a {type(model).__name__}"
            raise InputError(f"{self.origin}: {self.class_name} returned {returned}. Return {MODELS}.")
        with self.blamed():
            if tool == "pypsa":
                return self._read_network(model)
            if tool == "linopy":
                lp = normalised(read_linopy(model, self.time, self.step_hours))
            else:
                from repsweep.model.existing.reading.pyomo_model import read_pyomo

                lp = normalised(read_pyomo(model, self.time, self.step_hours).lp)
            return lp, plain_meaning(lp)

    def _read_network(self, network: Any) -> tuple[LabelledLP, Meaning]:
        """A model that the function created is used as it is, with whatever was added to it."""
        if self.time not in ("", "snapshot") or (self.step_hours and "step_hours" not in json.loads(self.constants)):
            raise InputError("a network's snapshots say what time is. Remove time and step_hours from [model].")
        if network._model is not None and network.model.status != "initialized":
            raise InputError(
                f"{self.class_name} returned a network that it has solved, so its model may be out of date. "
                "Return it unsolved, or call n.optimize.create_model() again last."
            )
        with quiet_pypsa():
            if network._model is None:
                create_model(network)
            lp = normalised(read_network(network))
            return lp, network_meaning(network, lp)


def _keyword_arguments(function: Callable[..., Any], study_keys: Collection[str]) -> dict[str, inspect.Parameter]:
    """Return the arguments that a function takes by name. With **kwargs, all that the study has are among them."""
    parameters = inspect.signature(function).parameters.values()
    named = {one.name: one for one in parameters if one.kind in (one.POSITIONAL_OR_KEYWORD, one.KEYWORD_ONLY)}
    if any(one.kind == one.VAR_KEYWORD for one in parameters):
        others = [key for key in study_keys if key.isidentifier() and key not in (*_STUDY_KEYS, "sample", "table")]
        named = {key: inspect.Parameter(key, inspect.Parameter.KEYWORD_ONLY, default=None) for key in others} | named
    return named


def _argument(parameter: inspect.Parameter) -> Argument:
    """A default of 20000 does not make a cost a whole number. Only the annotation `int` does."""
    default = parameter.default if type(parameter.default) in (bool, int, float, str) else None
    if isinstance(default, bool | str):
        return Argument(parameter.name, "switch" if isinstance(default, bool) else "text", default)
    if parameter.annotation in (int, "int") and isinstance(default, int):
        return Argument(parameter.name, "count", default)
    if default is None or default in (float("inf"), float("-inf")) or default != default:
        return Argument(parameter.name, "any", None)
    return Argument(parameter.name, "number", default)


@cache
def _model_class(arguments: tuple[Argument, ...], timeline_parameters: tuple[str, ...]) -> type[Model]:
    fields: dict[str, Any] = {argument.name: (_TYPES[argument.kind], argument.default) for argument in arguments}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # Pydantic warns of names like its own, such as `json`.
        schema = create_schema("Arguments", __base__=Parameters, **fields)
    return type("Function", (ExistingModel,), {"parameters": schema, "timeline_parameters": timeline_parameters})
