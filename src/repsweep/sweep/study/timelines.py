"""The timelines of a study: [[aggregation]], and the model's parameters that change the series or the calendar."""

import math
from collections.abc import Mapping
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


class TimelineSpec(NamedTuple):
    """A timeline as the study asks for it. The benchmark has no options, and a built-in method no source."""

    name: str
    options: Options | None
    variant: Variant
    source: Source | None = None

    @property
    def row(self) -> dict[str, Any]:
        """Its coordinates."""
        return (
            _ALWAYS | {"method": self.name} | (self.options.model_dump() if self.options else {}) | dict(self.variant)
        )


def find_method(name: Any, folder: Path) -> tuple[type[Options], Source | None]:
    """A built-in method by its name, or the user's own by its address."""
    if isinstance(name, str) and name in METHODS:
        return METHODS[name], None
    if not isinstance(name, str) or not name.rpartition(":")[0]:
        raise InputError(f"unknown method {name!r}. {suggest(str(name), METHODS)}")
    source = Source.at(name, name, folder)
    return source.subclass_of(Method), source


def read_timelines(
    tables: Any,
    model: type[Model],
    fixed: Mapping[str, Any],
    swept: Mapping[str, Any],
    folder: Path,
    faults: Faults,
) -> tuple[list[TimelineSpec], list[TimelineSpec]]:
    """Every combination of each table's options, once; and a benchmark for each variant among them.

    Args:
        tables: [[aggregation]].
        model: Gives some defaults, and says which parameters are axes of the timelines.
        fixed, swept: Those parameters' values in [model] and in [ensemble]. A table's own come before both.
        folder: What paths are relative to.
        faults: Takes what is wrong.
    """
    shared = {key: faults.values(f"[ensemble] {key}", value) for key, value in swept.items()}

    def variants(place: str, axes: Mapping[str, list[Any]]) -> list[Variant]:
        given = (dict(fixed) | dict(zip(axes, values, strict=True)) for values in product(*axes.values()))
        checked = (faults.check(place, model.parameters, nested(model.parameters, values)) for values in given)
        return [tuple((key, getattr(p, key)) for key in model.timeline_parameters) for p in checked if p]

    common = variants("[ensemble]" if swept else "[model]", shared) if model.timeline_parameters else [()]
    timelines: dict[TimelineSpec, None] = {}
    for number, table in enumerate(tables if isinstance(tables, list) else [tables], 1):
        place = f"[[aggregation]] {number}"
        options = faults.table("[[aggregation]]", table)
        own = {k: faults.values(f"{place} {k}", options.pop(k)) for k in model.timeline_parameters if k in options}
        own_variants = variants(place, shared | own) if own else common
        if "method" not in options:
            faults.add(place, f"method is missing. {suggest('', METHODS)}")
        for name in faults.values(f"{place} method", options.pop("method")) if "method" in options else ():
            with faults.at(place):
                method, source = find_method(name, folder)
                for one in _combinations(place, method, options, model, len(own_variants), faults):
                    timelines.update((TimelineSpec(name, one, variant, source), None) for variant in own_variants)
    used = [timeline.variant for timeline in timelines]
    return list(timelines), [
        TimelineSpec(BENCHMARK, None, v) for v in dict.fromkeys([*(common if swept or not used else ()), *used])
    ]


def _combinations(
    place: str, method: type[Options], given: Mapping[str, Any], model: type[Model], n_variants: int, faults: Faults
) -> list[Options]:
    defaults = {"storage": model.storage, "rescale": bool(model.rescale)}
    axes = {
        key: [value] if key in method.tables and isinstance(value, dict) else faults.values(f"{place} {key}", value)
        for key, value in ({k: v for k, v in defaults.items() if k in method.model_fields} | dict(given)).items()
    }
    if (count := math.prod(map(len, axes.values())) * n_variants) > _MOST_TIMELINES:
        raise InputError(f"it gives {count:,} timelines, and the limit is {_MOST_TIMELINES:,}.")
    also = ("method", *model.timeline_parameters)
    checked = (faults.check(place, method, dict(zip(axes, one, strict=True)), also) for one in product(*axes.values()))
    found = [options for options in checked if options is not None]
    for key in {key for options in found for key, value in options if not isinstance(value, bool | int | float | str)}:
        raise InputError(f"the option {key!r} must be a number, text, true or false.")
    return found
