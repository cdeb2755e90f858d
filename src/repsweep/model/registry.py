"""From the names in a study to a model class and its data."""

import hashlib
import inspect
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from repsweep.aggregation.aggregator import Aggregator
from repsweep.data.catalog import DATA_SETS, SYNTHETIC
from repsweep.data.download import fetch
from repsweep.data.inputs import Inputs, Series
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


class ModelSource(Source):
    """A model class, and the calls into it that come before any case."""

    @classmethod
    def find(cls, name: str, folder: Path) -> "ModelSource":
        """Resolve a built-in name, `file.py:Class` or `package.module:Class`, and check the class."""
        if not BUILT_IN.get(name, name).rpartition(":")[0]:
            raise InputError(
                f"there is no built-in model {name!r}. {suggest(name, BUILT_IN)} "
                "Name a model of your own as 'my_model.py:MyModel'."
            )
        source = cls.at(name, BUILT_IN.get(name, name), folder)
        if faults := [f"{source.origin}: {source.class_name}: {fault}" for fault in class_faults(source.load())]:
            raise InputError(*faults)
        return source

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
