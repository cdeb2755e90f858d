"""A study: a model, an ensemble of scenarios, and timelines."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

from repsweep.errors import InputError, suggest
from repsweep.model.parameters import flat
from repsweep.model.registry import BUILT_IN, ModelSource
from repsweep.sweep.study.ensemble import Ensemble, read_ensemble
from repsweep.sweep.study.faults import Faults, plain, read_toml
from repsweep.sweep.study.overview import overview
from repsweep.sweep.study.settings import Settings, read_settings, settings_schemas
from repsweep.sweep.study.timelines import TimelineSpec, read_timelines
from repsweep.text_table import Table


class Study:
    """A checked study. Make one from a file with `Study.from_file`, or from the same tables in Python.

    Args:
        tables: The study file's tables, as dictionaries and lists.
        folder: What paths in it are relative to.
        name: Names the run's default folder, `runs/<name>`.

    Raises:
        InputError: With every fault in the tables.

    >>> study = Study({
    ...     "model": {"name": "europe", "data": "synthetic"},
    ...     "ensemble": {"wind_cost": [800, 1200]},
    ...     "aggregation": [{"method": "ward", "n_periods": range(1, 6)}],
    ... })
    >>> study
    <Study 'study': 2 scenarios × 6 timelines>
    """

    def __init__(self, tables: Mapping[str, Any], folder: str | Path = ".", name: str = "study") -> None:
        # A path keeps its class: that of a submitted study leads to the frozen copies of its files.
        self._read(tables, folder if isinstance(folder, Path) else Path(folder), name, file=name)

    @classmethod
    def from_file(cls, path: str | Path) -> "Study":
        """Read a study file."""
        path = Path(path).expanduser()
        study = cls.__new__(cls)
        study._read(read_toml(path), path.parent, path.stem, file=str(path))
        return study

    def _read(self, given: Mapping[str, Any], folder: Path, name: str, file: str) -> None:
        self.name = name
        # Data from Python stay the objects that they are.
        own = given.get("model")
        data = own.get("data") if isinstance(own, Mapping) else None
        tables = plain({**given, "model": {**own, "data": None}} if isinstance(own, Mapping) else given)
        faults, folder = Faults(file), folder.absolute()
        known = ("model", "data", "ensemble", "aggregation", *settings_schemas())
        for key in tables.keys() - set(known):
            faults.add("", f"unknown table or key {key!r}. {suggest(key, known)}")
        fixed, swept = (faults.table(f"[{key}]", tables.get(key, {})) for key in ("model", "ensemble"))
        model_name, model = fixed.pop("name", None), None
        fixed.pop("data", None)
        if isinstance(model_name, str):
            with faults.at("[model] name"):
                source = ModelSource.find(model_name, folder)
                with faults.at("[model]"):
                    source, data = source.configured(fixed, swept, data, folder)
                    model = source.load()
        else:
            faults.add("[model]", f'it needs a name in quotes, such as name = "{next(iter(BUILT_IN))}".')
        settings = read_settings(tables, faults)
        if model is None:
            faults.raise_any()
        assert model is not None
        data = next(iter(model.data_sets), ".") if data is None else str(data) if isinstance(data, Path) else data
        if isinstance(data, list | int | float):
            faults.add(f"[model] data = {data!r}", "it must be one name or path, in quotes.")
        tables["model"]["data"] = data if isinstance(data, str) or _is_paths(data) else "objects from Python"
        options = faults.check("[data]", model.data_options, faults.table("[data]", tables.get("data", {})))
        fixed, swept = flat(model.parameters, fixed), flat(model.parameters, swept)
        set_to, axes = ({k: t.pop(k) for k in model.timeline_parameters if k in t} for t in (dict(fixed), swept))
        timelines, benchmarks = read_timelines(tables.get("aggregation", []), model, set_to, axes, folder, faults)
        timelines += benchmarks if settings is None or settings.benchmark.solve else []
        ensemble = read_ensemble(model.parameters, fixed, swept, folder, len(timelines), faults)
        for key in set(model.timeline_parameters) & set(ensemble.names if ensemble else ()):
            faults.add(f"[ensemble] {key}", "each of its values has timelines of its own. Sweep it as a plain list.")
        faults.raise_any()
        if not timelines:
            raise InputError(
                f"{file}: there is nothing to solve. Add an [[aggregation]] table, or solve the benchmark."
            )
        assert ensemble is not None
        assert settings is not None
        self._spec = Spec(file, folder, tables, source, data, options, fixed, swept, ensemble, timelines, settings)

    def __repr__(self) -> str:
        spec = self._spec
        return f"<Study {self.name!r}: {len(spec.ensemble.rows)} scenarios × {len(spec.timelines)} timelines>"

    def _repr_html_(self) -> str:
        spec = self._spec
        rows = overview(spec.source.name, spec.tables, spec.ensemble, spec.timelines)
        return Table(repr(self).strip("<>"), "", [], rows).to_html(left=2)


def _is_paths(data: Any) -> bool:
    return isinstance(data, dict) and all(isinstance(value, str) for value in data.values())


class Spec(NamedTuple):
    """The contents of a study, kept off the public class so that they can change.

    Attributes:
        options: [data].
        fixed, swept: The parameters that [model] sets and that [ensemble] sweeps, as they were written.
        timelines: The benchmarks come last.
    """

    file: str
    folder: Path
    tables: dict[str, Any]
    source: ModelSource
    data: Any
    options: Any
    fixed: dict[str, Any]
    swept: dict[str, Any]
    ensemble: Ensemble
    timelines: list[TimelineSpec]
    settings: Settings

    def with_defaults(self, defaults: Mapping[str, Any]) -> "Spec":
        """The study with other values for the parameters that it leaves out."""
        if not defaults:
            return self
        faults, schema = Faults(self.file), self.source.load().parameters
        ensemble = read_ensemble(schema, {**defaults, **self.fixed}, self.swept, self.folder, 1, faults)
        faults.raise_any()
        assert ensemble is not None
        return self._replace(ensemble=ensemble)


def spec_of(study: Study) -> Spec:
    """What a study says."""
    return study._spec
