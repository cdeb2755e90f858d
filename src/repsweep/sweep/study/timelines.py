"""Read a study's timelines from [[aggregation]], and from the model's parameters that change the series."""

import math
from collections.abc import Iterator, Mapping
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

from repsweep.aggregation.base import Method, Options
from repsweep.aggregation.methods import METHODS
from repsweep.errors import InputError, suggest
from repsweep.model.base import Model
from repsweep.model.parameters import nested
from repsweep.plugins import Source
from repsweep.store.layout import BENCHMARK
from repsweep.sweep.case import Variant
from repsweep.sweep.study.faults import Faults

_MOST_TIMELINES = 20_000
_ALWAYS = {"method": "", "period_hours": 0.0, "n_periods": 0, "step_hours": 0.0, "storage": ""}
"""The coordinates that every timeline has, with their values where they do not apply."""


class TimelineSpec(NamedTuple):
    """A timeline as the study asks for it. The benchmark has no options, and a built-in method no source."""

    name: str
    options: Options | None
    variant: Variant
    source: Source | None = None

    @property
    def row(self) -> dict[str, Any]:
        """Its coordinates in the store."""
        options = self.options.model_dump() if self.options else {}
        return _ALWAYS | {"method": self.name} | options | dict(self.variant)


def find_method(name: object, folder: Path) -> tuple[type[Options], Source | None]:
    """Find a built-in method by its name, or the user's own by its address."""
    if isinstance(name, str) and name in METHODS:
        return METHODS[name], None
    if not isinstance(name, str) or not name.rpartition(":")[0]:
        raise InputError(f"unknown method {name!r}. {suggest(str(name), METHODS)}")
    source = Source.at(name, name, folder)
    return source.subclass_of(Method), source


def read_timelines(
    tables: object,
    model: type[Model],
    fixed: Mapping[str, object],
    swept: Mapping[str, object],
    folder: Path,
    faults: Faults,
) -> tuple[list[TimelineSpec], list[TimelineSpec]]:
    """Return a timeline for every combination of each table's options, and a benchmark for each variant among them.

    A variant is one value for each of the model's `timeline_parameters`, such as one weather year.

    Args:
        tables: [[aggregation]].
        model: Gives some defaults, and says which parameters are axes of the timelines.
        fixed, swept: Those parameters' values in [model] and in [ensemble]. A table's own come before both.
        folder: What paths are relative to.
        faults: Takes what is wrong.
    """
    ensemble_axes = {key: faults.values(f"[ensemble] {key}", value) for key, value in swept.items()}

    def variants_of(place: str, axes: Mapping[str, list[object]]) -> list[Variant]:
        variants = []
        for values in _grid(axes):
            parameters = faults.check(place, model.parameters, nested(model.parameters, {**fixed, **values}))
            if parameters:
                variants.append(tuple((key, getattr(parameters, key)) for key in model.timeline_parameters))
        return variants

    common = variants_of("[ensemble]" if swept else "[model]", ensemble_axes) if model.timeline_parameters else [()]
    timelines: list[TimelineSpec] = []
    for number, table in enumerate(tables if isinstance(tables, list) else [tables], 1):
        place = f"[[aggregation]] {number}"
        keys = faults.table("[[aggregation]]", table)
        axes = {key: faults.values(f"{place} {key}", keys.pop(key)) for key in model.timeline_parameters if key in keys}
        variants = variants_of(place, ensemble_axes | axes) if axes else common
        if "method" not in keys:
            faults.add(place, f"method is missing. {suggest('', METHODS)}")
            continue
        for name in faults.values(f"{place} method", keys.pop("method")):
            with faults.at(place):
                method, source = find_method(name, folder)
                for options in _combinations(place, method, keys, model, len(variants), faults):
                    timelines += [TimelineSpec(name, options, variant, source) for variant in variants]

    benchmark_variants = [timeline.variant for timeline in timelines]
    if swept or not timelines:
        benchmark_variants = common + benchmark_variants
    benchmarks = [TimelineSpec(BENCHMARK, None, variant) for variant in dict.fromkeys(benchmark_variants)]
    return list(dict.fromkeys(timelines)), benchmarks


def _grid(axes: Mapping[str, list[object]]) -> Iterator[dict[str, object]]:
    """Yield every combination of one value from each axis."""
    return (dict(zip(axes, values, strict=True)) for values in product(*axes.values()))


def _combinations(
    place: str, method: type[Options], keys: Mapping[str, object], model: type[Model], n_variants: int, faults: Faults
) -> list[Options]:
    """Check every combination of a table's values as options of one method. Return those without a fault."""
    model_defaults = {"storage": model.storage, "rescale": bool(model.rescale)}
    defaults = {key: value for key, value in model_defaults.items() if key in method.model_fields}
    axes: dict[str, list[object]] = {}
    for key, value in {**defaults, **keys}.items():
        is_one_table = key in method.tables and isinstance(value, dict)
        axes[key] = [value] if is_one_table else faults.values(f"{place} {key}", value)
    count = math.prod(map(len, axes.values())) * n_variants
    if count > _MOST_TIMELINES:
        raise InputError(f"it gives {count:,} timelines, and the limit is {_MOST_TIMELINES:,}.")
    other_keys = ("method", *model.timeline_parameters)
    checked = (faults.check(place, method, values, other_keys) for values in _grid(axes))
    combinations = [options for options in checked if options is not None]
    for options in combinations:
        for key, value in options:
            if not isinstance(value, bool | int | float | str):
                raise InputError(f"the option {key!r} must be a number, text, true or false.")
    return combinations
