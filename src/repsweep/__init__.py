"""Measure the error that representative days cause in capacity expansion models."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from repsweep import analysis
    from repsweep.aggregation.base import Method
    from repsweep.aggregation.timeline import Timeline
    from repsweep.data.inputs import Inputs, Series
    from repsweep.errors import InputError, RepsweepError
    from repsweep.jobs.preview import plan
    from repsweep.jobs.run import run
    from repsweep.model.base import Model, Output, Parameters, Quantity
    from repsweep.model.existing.optimize import optimize
    from repsweep.model.storage import add_storage
    from repsweep.store.results import open_results
    from repsweep.sweep.aggregate import aggregate
    from repsweep.sweep.study.study import Study

__all__ = [
    "InputError",
    "Inputs",
    "Method",
    "Model",
    "Output",
    "Parameters",
    "Quantity",
    "RepsweepError",
    "Series",
    "Study",
    "Timeline",
    "add_storage",
    "aggregate",
    "analysis",
    "open_results",
    "optimize",
    "plan",
    "run",
]

# Names load on first use, so that `repsweep --help` and each solving process import only what they need.
_HOMES = {
    "aggregation.base": ("Method",),
    "aggregation.timeline": ("Timeline",),
    "data.inputs": ("Inputs", "Series"),
    "errors": ("InputError", "RepsweepError"),
    "jobs.preview": ("plan",),
    "jobs.run": ("run",),
    "model.base": ("Model", "Output", "Parameters", "Quantity"),
    "model.existing.optimize": ("optimize",),
    "model.storage": ("add_storage",),
    "store.results": ("open_results",),
    "sweep.aggregate": ("aggregate",),
    "sweep.study.study": ("Study",),
}


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return import_module("importlib.metadata").version(__name__)
    if name == "analysis":
        return import_module("repsweep.analysis")
    for home, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"repsweep.{home}"), name)
    raise AttributeError(f"module 'repsweep' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
