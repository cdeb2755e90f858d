"""[ensemble.sample]: scenarios drawn from ranges."""

import math
import warnings
from collections.abc import Mapping
from typing import Annotated, Literal, NamedTuple

import numpy as np
from pydantic import Field

from repsweep.model.base import Parameters
from repsweep.model.parameters import field_of, is_parameter
from repsweep.sweep.study.faults import MOST_CASES, Faults, Table, is_finite_number

_PLACE = "[ensemble.sample]"
_DIGITS = 6
"""Significant digits of a drawn value, so that it can be typed again, and is the same on every machine."""


class _Sampling(Table):
    method: Literal["latin_hypercube", "sobol"] = "latin_hypercube"
    n_samples: Annotated[int, Field(ge=1, le=MOST_CASES)]
    seed: Annotated[int, Field(ge=0)] = 0


class _Range(NamedTuple):
    low: float
    high: float
    is_integer: bool

    def value_at(self, share: float) -> float:
        """Return the value that lies some share of the way from the low end to the high one."""
        if self.is_integer:
            return math.floor(self.low + share * (self.high - self.low + 1))
        decimals = _DIGITS - 1 - math.floor(math.log10(self.high - self.low))
        value = round(self.low + share * (self.high - self.low), decimals)
        return min(max(value, self.low), self.high)


def sample(table: Mapping[str, object], schema: type[Parameters], faults: Faults) -> list[dict[str, float]]:
    """Draw the scenarios that a table asks for. If it has faults, note them and return none."""
    names = [key for key in sorted(table) if is_parameter(schema, key) and key not in _Sampling.model_fields]
    others = {key: value for key, value in table.items() if key not in names}
    sampling = faults.check(_PLACE, _Sampling, others, tuple(schema.model_fields))
    ranges = {}
    for name in names:
        ends = table[name]
        if isinstance(ends, dict) and _is_range(ends):
            ranges[name] = _Range(ends["from"], ends["to"], schema.model_fields[field_of(name)].annotation is int)
        else:
            faults.add(f"{_PLACE} {name}", "write its range as { from = 800, to = 1200 }, with from below to.")
    if sampling and not names:
        faults.add(_PLACE, "it samples nothing. Add a parameter with its range, { from = …, to = … }.")
    if sampling is None or not names or len(ranges) < len(names):
        return []
    points = _unit_points(sampling, len(names)).tolist()
    return [{name: ranges[name].value_at(share) for name, share in zip(names, point, strict=True)} for point in points]


def _is_range(ends: dict[str, float]) -> bool:
    return ends.keys() == {"from", "to"} and all(map(is_finite_number, ends.values())) and ends["from"] < ends["to"]


def _unit_points(sampling: _Sampling, n_parameters: int) -> np.ndarray:
    """Return shares from 0 to 1, by sample and parameter."""
    from scipy.stats import qmc  # Slow to load, and few studies need it.

    engine = qmc.Sobol if sampling.method == "sobol" else qmc.LatinHypercube
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The balance properties of Sobol")
        return engine(n_parameters, rng=sampling.seed).random(sampling.n_samples)
