"""A study: a model, an ensemble of scenarios, and timelines."""

from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

from pydantic import BaseModel

from repsweep.errors import InputError, suggest
from repsweep.model.base import Model
from repsweep.model.parameters import flat
from repsweep.model.registry import BUILT_IN, ModelSource
from repsweep.sweep.study.ensemble import Ensemble, read_ensemble
from repsweep.sweep.study.faults import Faults, Unchecked, plain, read_toml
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

    Examples:
        >>> study = Study({
        ...     "model": {"name": "europe", "data": "synthetic"},
        ...     "ensemble": {"wind_cost": [800, 1200]},
        ...     "aggregation": [{"method": "ward", "n_periods": range(1, 6)}],
        ... })
        >>> study
        <Study 'study': 2 scenarios × 6 timelines>
    """

    def __init__(self, tables: Mapping[str, object], folder: str | Path = ".", name: str = "study") -> None:
        self.name = name
        # A path keeps its class: that of a submitted study leads to the frozen copies of its files.
        self._spec = _read_spec(tables, folder if isinstance(folder, Path) else Path(folder), file=name)

    @classmethod
    def from_file(cls, path: str | Path) -> "Study":
        """Read a study file."""
        path = Path(path).expanduser()
        study = cls.__new__(cls)
        study.name = path.stem
        study._spec = _read_spec(read_toml(path), path.parent, file=str(path))
        return study

    def __repr__(self) -> str:
        spec = self._spec
        return f"<Study {self.name!r}: {len(spec.ensemble.rows)} scenarios × {len(spec.timelines)} timelines>"

    def _repr_html_(self) -> str:
        spec = self._spec
        rows = overview(spec.source.name, spec.tables, spec.ensemble, spec.timelines)
        return Table(repr(self).strip("<>"), "", [], rows).to_html(left=2)


class Spec(NamedTuple):
    """The contents of a study, kept off the public class so that they can change.

    Attributes:
        file: What messages call the study.
        tables: All of it as it was written, in the types that TOML has.
        data: A name or a path, or objects from Python.
        options: The table [data], checked.
        fixed, swept: The parameters that [model] sets and that [ensemble] sweeps, as they were written.
        timelines: The benchmarks come last.
    """

    file: str
    folder: Path
    tables: dict[str, Unchecked]
    source: ModelSource
    data: object
    options: BaseModel
    fixed: dict[str, Unchecked]
    swept: dict[str, Unchecked]
    ensemble: Ensemble
    timelines: list[TimelineSpec]
    settings: Settings

    def with_defaults(self, defaults: Mapping[str, object]) -> "Spec":
        """Return the study with other values for the parameters that it leaves out."""
        if not defaults:
            return self
        faults, schema = Faults(self.file), self.source.load().parameters
        ensemble = read_ensemble(schema, {**defaults, **self.fixed}, self.swept, self.folder, 1, faults)
        faults.raise_any()
        assert ensemble is not None
        return self._replace(ensemble=ensemble)


def spec_of(study: Study) -> Spec:
    """Return what a study says."""
    return study._spec


def _read_spec(written: Mapping[str, object], folder: Path, file: str) -> Spec:
    """Check a study's tables.

    Raises:
        InputError: With every fault in them.
    """
    faults, folder = Faults(file), folder.absolute()
    tables, data = _without_data(written)
    known = ("model", "data", "ensemble", "aggregation", *settings_schemas())
    for key in tables:
        if key not in known:
            faults.add("", f"unknown table or key {key!r}. {suggest(key, known)}")
    fixed = faults.table("[model]", tables.get("model", {}))
    swept = faults.table("[ensemble]", tables.get("ensemble", {}))
    found = _find_model(fixed, swept, data, folder, faults)
    settings = read_settings(tables, faults)
    if found is None:
        faults.raise_any()
    assert found is not None
    source, model, data = found

    data = _checked_data(model, data, faults)
    tables["model"]["data"] = data if isinstance(data, str) or _is_table_of_paths(data) else "objects from Python"
    options = faults.check("[data]", model.data_options, faults.table("[data]", tables.get("data", {})))

    # A timeline parameter, such as the weather year, is swept along the timelines and not along the scenarios.
    fixed, swept = flat(model.parameters, fixed), flat(model.parameters, swept)
    fixed_for_timelines = {name: fixed[name] for name in model.timeline_parameters if name in fixed}
    swept_for_timelines = {name: swept.pop(name) for name in model.timeline_parameters if name in swept}
    aggregations = tables.get("aggregation", [])
    timelines, benchmarks = read_timelines(
        aggregations, model, fixed_for_timelines, swept_for_timelines, folder, faults
    )
    if settings is None or settings.benchmark.solve:
        timelines += benchmarks
    ensemble = read_ensemble(model.parameters, fixed, swept, folder, len(timelines), faults)
    for name in model.timeline_parameters:
        if ensemble is not None and name in ensemble.names:
            faults.add(f"[ensemble] {name}", "each of its values has timelines of its own. Sweep it as a plain list.")
    faults.raise_any()
    if not timelines:
        raise InputError(f"{file}: there is nothing to solve. Add an [[aggregation]] table, or solve the benchmark.")
    assert ensemble is not None
    assert settings is not None
    assert options is not None
    return Spec(file, folder, tables, source, data, options, fixed, swept, ensemble, timelines, settings)


def _without_data(written: Mapping[str, object]) -> tuple[dict[str, Unchecked], object]:
    """Return the tables in TOML's types, and apart from them `data`, which stays the object that it is."""
    model = written.get("model")
    if not isinstance(model, Mapping):
        return plain(written), None
    return plain({**written, "model": {**model, "data": None}}), model.get("data")


def _find_model(
    fixed: dict[str, Unchecked], swept: dict[str, Unchecked], data: object, folder: Path, faults: Faults
) -> tuple[ModelSource, type[Model], object] | None:
    """Return the model's source, its class and its data. The keys that are no parameters are taken out of `fixed`."""
    name = fixed.pop("name", None)
    fixed.pop("data", None)
    if not isinstance(name, str):
        faults.add("[model]", f'it needs a name in quotes, such as name = "{next(iter(BUILT_IN))}".')
        return None
    with faults.at("[model] name"):
        source = ModelSource.find(name, folder)
        with faults.at("[model]"):
            source, data = source.configured(fixed, swept, data, folder)
            return source, source.load(), data
    return None


def _checked_data(model: type[Model], data: object, faults: Faults) -> object:
    """Return `data`, with a path as text. By default it is the model's first data set, or the study's folder."""
    if data is None:
        return next(iter(model.data_sets), ".")
    if isinstance(data, list | int | float):
        faults.add(f"[model] data = {data!r}", "it must be one name or path, in quotes.")
    return str(data) if isinstance(data, Path) else data


def _is_table_of_paths(data: object) -> bool:
    return isinstance(data, dict) and all(isinstance(value, str) for value in data.values())
