"""A study: a model, an ensemble of scenarios, and timelines."""

import math
from collections.abc import Mapping
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

from repsweep.aggregation.methods import METHODS, Method
from repsweep.errors import InputError, suggest
from repsweep.model.base import Model
from repsweep.model.registry import BUILT_IN, ModelSource
from repsweep.sweep.ensemble import Ensemble, read_ensemble
from repsweep.sweep.faults import Faults, plain, read_toml
from repsweep.sweep.settings import Settings, read_settings

_TABLES = ("model", "ensemble", "aggregation", *Settings._fields)
_MOST_TIMELINES = 20_000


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
        self._read(tables, Path(folder), name, file=name)

    @classmethod
    def from_file(cls, path: str | Path) -> "Study":
        """Read a study file."""
        path = Path(path).expanduser()
        study = cls.__new__(cls)
        study._read(read_toml(path), path.parent, path.stem, file=str(path))
        return study

    def _read(self, given: Mapping[str, Any], folder: Path, name: str, file: str) -> None:
        self.name = name
        tables, faults = plain(given), Faults(file)
        for key in tables.keys() - set(_TABLES):
            faults.add("", f"unknown table or key {key!r}. {suggest(key, _TABLES)}")
        folder = folder.absolute()
        fixed = faults.table("[model]", tables.get("model", {}))
        model_name, data = fixed.pop("name", None), fixed.pop("data", None)
        model = None
        if isinstance(model_name, str):
            with faults.at("[model] name"):
                source = ModelSource.find(model_name, folder)
                model = source.load()
        else:
            faults.add("[model]", f'it needs a name in quotes, such as name = "{next(iter(BUILT_IN))}".')
        if model is not None:
            data = next(iter(model.data_sets), ".") if data is None else data
            if not isinstance(data, str):
                faults.add(f"[model] data = {data!r}", "it must be one name or path, in quotes.")
        swept = faults.table("[ensemble]", tables.get("ensemble", {}))
        timelines = _read_timelines(tables.get("aggregation", []), model or Model, faults)
        settings = read_settings(tables, faults)
        n_timelines = len(timelines) + (settings is None or settings.benchmark.solve)
        ensemble = read_ensemble(model.parameters, fixed, swept, folder, n_timelines, faults) if model else None
        faults.raise_any()
        if n_timelines == 0:
            raise InputError(
                f"{file}: there is nothing to solve. Add an [[aggregation]] table, or solve the benchmark."
            )
        assert ensemble is not None
        assert settings is not None
        self._spec = Spec(file, folder, tables, source, data, ensemble, timelines, settings)

    def __repr__(self) -> str:
        spec = self._spec
        n_timelines = len(spec.timelines) + spec.settings.benchmark.solve
        return f"<Study {self.name!r}: {len(spec.ensemble.rows)} scenarios × {n_timelines} timelines>"


class Spec(NamedTuple):
    """The contents of a study, kept off the public class so that they can change."""

    file: str
    folder: Path
    tables: dict[str, Any]
    source: ModelSource
    data: str
    ensemble: Ensemble
    timelines: list[tuple[str, Method]]
    settings: Settings


def spec_of(study: Study) -> Spec:
    """What a study says."""
    return study._spec


def _read_timelines(tables: Any, model: type[Model], faults: Faults) -> list[tuple[str, Method]]:
    """Every combination of each table's options, once."""
    timelines: dict[tuple[str, Method], None] = {}
    for number, table in enumerate(tables if isinstance(tables, list) else [tables], 1):
        place = f"[[aggregation]] {number}"
        options = faults.table("[[aggregation]]", table)
        if "method" not in options:
            faults.add(place, f"method is missing. {suggest('', METHODS)}")
        for name in faults.values(f"{place} method", options.pop("method")) if "method" in options else ():
            if not isinstance(name, str) or name not in METHODS:
                faults.add(place, f"unknown method {name!r}. {suggest(str(name), METHODS)}")
                continue
            given = {"storage": model.storage} if "storage" in METHODS[name].model_fields else {}
            axes = {key: faults.values(f"{place} {key}", value) for key, value in (given | options).items()}
            if (count := math.prod(map(len, axes.values()))) > _MOST_TIMELINES:
                faults.add(place, f"it gives {count:,} timelines, and the limit is {_MOST_TIMELINES:,}.")
                continue
            for values in product(*axes.values()):
                if method := faults.check(place, METHODS[name], dict(zip(axes, values, strict=True)), ("method",)):
                    timelines[name, method] = None
    return list(timelines)
