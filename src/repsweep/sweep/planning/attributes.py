"""What a store says of its run as a whole: the study, the model, the data and the libraries' versions."""

import json
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import asdict
from importlib.metadata import PackageNotFoundError, version
from typing import NotRequired, TypedDict

from repsweep.data.inputs import Inputs
from repsweep.solver.problem import TOLERANCE
from repsweep.sweep.case import ParameterValue
from repsweep.sweep.context import ModelInfo
from repsweep.sweep.study.study import Spec

_LIBRARIES = (
    *("repsweep", "numpy", "scipy", "numba", "pyomo", "piqp", "highspy", "gurobipy"),
    *("xarray", "zarr", "scikit-learn", "tsam", "pypsa", "linopy"),
)


class Identity(TypedDict):
    """What must stay the same for a run's results to be comparable.

    Attributes:
        model: Its name, its version, and a checksum of its code if it is the user's.
        data: A checksum of each series and table.
        parameters: Each parameter's value where the ensemble gives none.
        builds: For a network or a function, checksums of the LPs that it has given.
    """

    model: dict[str, str]
    data: dict[str, str]
    parameters: dict[str, ParameterValue]
    builds: NotRequired[dict[str, str]]


def identity_of(spec: Spec, inputs: Inputs) -> Identity:
    """Return a study's identity, as it will read back from the store."""
    timeline_parameters = spec.source.load().timeline_parameters
    shared = {name: value for name, value in spec.ensemble.base.items() if name not in timeline_parameters}
    identity = Identity(model=spec.source.identity(), data=inputs.checksums(), parameters=_as_json(shared))
    if builds := spec.source.build_checksums(inputs):
        identity["builds"] = dict(builds)
    return identity


def _as_json(values: Mapping[str, object]) -> dict[str, ParameterValue]:
    """Return values with the types that JSON gives them."""
    return json.loads(json.dumps(values, default=str))


def store_attributes(spec: Spec, inputs: Inputs, identity: Identity, info: ModelInfo) -> dict[str, str | float]:
    """Return the store's attributes. Nested values are JSON text, which netCDF can hold too."""
    data = spec.tables["model"]["data"]
    parameters = {name: value for name, value in _as_json(spec.ensemble.base).items() if value is not None}
    study_with_defaults = spec.tables | {
        "benchmark": spec.settings.benchmark.model_dump(exclude_none=True),
        "solver": spec.settings.solver.model_dump(exclude_none=True),
        "model": {"name": spec.source.name, "data": data, **parameters},
    }
    return {
        "model": spec.source.name,
        "data": data if isinstance(data, str) else ", ".join(data.values()),
        "data_notices": "\n".join(inputs.notices),
        "timeline_parameters": json.dumps(list(spec.source.load().timeline_parameters)),
        "data_source": inputs.source,
        "synthetic": int(inputs.synthetic),
        "tolerance": TOLERANCE,
        "study": json.dumps(study_with_defaults, default=str),
        "identity": json.dumps(identity),
        "quantities": json.dumps([asdict(quantity) for quantity in info.quantities]),
        "data_step_hours": float(inputs.step_hours),
        "versions": json.dumps(_versions()),
        "selection_notices": "",
    }


def _versions() -> dict[str, str]:
    versions = {}
    for library in _LIBRARIES:
        with suppress(PackageNotFoundError):
            versions[library] = version(library)
    return versions
