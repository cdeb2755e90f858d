"""From the names in a study to a model class and its data."""

import hashlib
import inspect
import re
import sys
from collections.abc import Iterable, Mapping
from difflib import get_close_matches
from pathlib import Path
from typing import Any, ClassVar

import numpy as np

from repsweep.aggregation.aggregator import Aggregator
from repsweep.aggregation.reduction import Reduction
from repsweep.aggregation.timeline import Timeline
from repsweep.data.catalog import DATA_SETS, SYNTHETIC
from repsweep.data.download import fetch
from repsweep.data.inputs import HOURS_PER_YEAR, Inputs, Series
from repsweep.data.synthetic import synthetic_year
from repsweep.errors import InputError, suggest
from repsweep.model.base import Model, Parameters
from repsweep.model.declarations import class_faults
from repsweep.plugins import Source

BUILT_IN = {
    "europe": "repsweep.model.europe:Europe",
    "eoles": "repsweep.model.eoles:Eoles",
    "energyscope": "repsweep.model.energyscope:EnergyScope",
}


PYPSA = "pypsa"
_TRIAL_STEPS = 24


class ModelSource(Source):
    """A model class, and the calls into it that come before any case.

    Its subclasses in `model.existing` stand for a PyPSA network, or for a function that returns a model.

    Attributes:
        place_of_data: Where in the study the faults belong that `read_for` raises.
        build_seconds_per_entry: About how long compiling takes, for each entry of the matrix.
    """

    place_of_data: ClassVar[str] = "[model] data"
    build_seconds_per_entry: ClassVar[float] = 5.5e-6

    @classmethod
    def find(cls, name: str, folder: Path) -> "ModelSource":
        """Resolve a built-in name, or a class or a function as `file.py:name` or `package.module:name`."""
        if name == PYPSA:
            from repsweep.model.existing.network_source import NetworkSource

            return NetworkSource(name, name, name)
        if not BUILT_IN.get(name, name).rpartition(":")[0]:
            raise InputError(
                f"there is no built-in model {name!r}. {suggest(name, [*BUILT_IN, PYPSA])} "
                "Name a model of your own as 'my_model.py:MyModel', or a function as 'my_model.py:build'."
            )
        source = cls.at(name, BUILT_IN.get(name, name), folder)
        if source._is_function():
            from repsweep.model.existing.function_source import FunctionSource

            return FunctionSource(source.name, source.origin, source.class_name, source.text)
        if faults := [f"{source.origin}: {source.class_name}: {fault}" for fault in class_faults(source.load())]:
            raise InputError(*faults)
        return source

    def _is_function(self) -> bool:
        """A function's file is not run here if its text tells, as it may need the study's folder to run in."""
        if self.text is not None:
            functions = re.findall(r"^def (\w+)", self.text, re.MULTILINE)
            is_misspelt = self.class_name not in re.findall(r"\w+", self.text) and self.class_name.islower()
            if self.class_name in functions or (is_misspelt and get_close_matches(self.class_name, functions)):
                return True
        found = getattr(self.module(), self.class_name, None)
        return callable(found) and not inspect.isclass(found)

    def configured(
        self, fixed: dict[str, Any], swept: dict[str, Any], data: Any, folder: Path
    ) -> tuple["ModelSource", Any]:
        """Take out of [model] and [ensemble] the keys that are no parameters. Return the source and its `data`."""
        return self, data

    def load(self) -> type[Model]:
        """Import the class."""
        return self.subclass_of(Model)

    def identity(self) -> dict[str, str]:
        """What must stay the same for results to be comparable."""
        model = self.load()
        versions = (str(vars(base)["version"]) for base in model.__mro__ if "version" in vars(base))
        identity = {
            "name": self.name if self.name in BUILT_IN else self.class_name,
            "version": ".".join(versions),
        }
        if self.name not in BUILT_IN:
            text = self.text or inspect.getsource(sys.modules[model.__module__])
            identity["code"] = hashlib.sha256(text.encode()).hexdigest()
        return identity

    def build_checksums(self, inputs: Inputs) -> Mapping[str, str]:
        """Return checksums that depend on the scenarios. A resume compares those that the run has too."""
        return {}

    def read_for(self, scenarios: Iterable[Parameters], data: Any, folder: Path, options: Any) -> Inputs:
        """Return the inputs for a study's scenarios. Those of a model class are the same for all."""
        return self.read(data, folder, options)

    def why_not_operable(self, inputs: Inputs) -> str:
        """Return why designs cannot be operated with lost load even if there are demand balances, or ""."""
        return ""

    def trial_timeline(self, inputs: Inputs) -> Timeline:
        """Return a timeline on which the model is quick to compile."""
        steps = np.arange(min(_TRIAL_STEPS, inputs.n_steps))
        return Timeline(inputs.at(steps), Reduction.first(len(steps)))

    def check_timeline(self, inputs: Inputs, reduction: Reduction) -> None:
        """Raise InputError if the model cannot be written on a timeline. A model class can on all."""

    def timeline_notices(self, inputs: Inputs, reduction: Reduction) -> list[str]:
        """Return what the user should know of the model on a timeline."""
        notice = f"The data cover {inputs.hours:g} hours. Costs and energies are scaled to a year."
        return [notice] if inputs.hours < HOURS_PER_YEAR else []

    def read(self, data: Any, folder: Path, options: Any = None) -> Inputs:
        """The inputs that `data` names or holds: a data set of the model, a path, or objects from Python."""
        model = self.load()()
        model.options = model.data_options() if options is None else options
        if isinstance(data, str):
            named = data in model.data_sets
            if named and model.options != model.data_options():
                raise InputError(f"[data] says how to read your own files, and {data!r} needs none of it. Remove it.")
            if named and data == SYNTHETIC:
                return synthetic_year()
            path = fetch(DATA_SETS[data]) if named and data in DATA_SETS else folder / Path(data).expanduser()
            if not path.exists():
                hint = f" If you meant a data set: {suggest(data, model.data_sets)}" if model.data_sets else ""
                raise InputError(f"data = {data!r}: {path} does not exist. Paths are relative to the study file.{hint}")
            data = path
        elif isinstance(data, Mapping):
            data = {key: folder / value if isinstance(value, str) else value for key, value in data.items()}
        with self.blamed():
            inputs = data if isinstance(data, Inputs) else model.read(data)
        if not isinstance(inputs, Inputs):
            raise InputError(f"{self.origin}: `read` must return repsweep.Inputs.")
        return inputs

    def aggregator(self, inputs: Inputs, parameters: Parameters, folder: Path = Path()) -> Aggregator:
        """The inputs, with the model's own way to compare their periods."""
        model = self.load()()

        def features() -> Series:
            with self.blamed():
                found = model.features(inputs, parameters)
            if not isinstance(found, Series) or len(found.values) != inputs.n_steps:
                raise InputError(f"{self.origin}: `features` must return a repsweep.Series with a row for each step.")
            return Inputs({"features": found}).series["features"]

        def net_load() -> Any:
            with self.blamed():
                return model.net_load(inputs)

        return Aggregator(inputs, features, net_load, model.rescale or "bounded", folder)
