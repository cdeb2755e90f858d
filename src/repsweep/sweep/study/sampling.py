"""[ensemble.sample]: scenarios drawn from ranges."""

import math
import warnings
from collections.abc import Mapping
from typing import Annotated, Any, Literal

from pydantic import Field

from repsweep.model.base import Parameters
from repsweep.model.parameters import field_of, is_parameter
from repsweep.sweep.study.faults import MOST_CASES, Faults, Table

_PLACE = "[ensemble.sample]"
_DIGITS = 6
"""Significant digits of a drawn value, so that it can be typed again, and is the same on every machine."""


class _Sampling(Table):
    method: Literal["latin_hypercube", "sobol"] = "latin_hypercube"
    n_samples: Annotated[int, Field(ge=1, le=MOST_CASES)]
    seed: Annotated[int, Field(ge=0)] = 0


def sample(table: Mapping[str, Any], schema: type[Parameters], faults: Faults) -> list[dict[str, Any]]:
    """The drawn scenarios, or none if the table has faults."""
    from scipy.stats import qmc

    ranges = {
        key: table[key] for key in sorted(table) if is_parameter(schema, key) and key not in _Sampling.model_fields
    }
    rest = {key: value for key, value in table.items() if key not in ranges}
    sampling = faults.check(_PLACE, _Sampling, rest, tuple(schema.model_fields))
    wrong = [name for name, span in ranges.items() if not _is_range(span)]
    for name in wrong:
        faults.add(f"{_PLACE} {name}", "write its range as { from = 800, to = 1200 }, with from below to.")
    if sampling and not ranges:
        faults.add(_PLACE, "it samples nothing. Add a parameter with its range, { from = …, to = … }.")
    if sampling is None or wrong or not ranges:
        return []
    engine = qmc.Sobol if sampling.method == "sobol" else qmc.LatinHypercube
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The balance properties of Sobol")
        points = engine(len(ranges), rng=sampling.seed).random(sampling.n_samples)

    def value(name: str, share: float) -> float:
        low, high = ranges[name]["from"], ranges[name]["to"]
        if schema.model_fields[field_of(name)].annotation is int:
            return math.floor(low + share * (high - low + 1))
        return min(
            max(round(low + share * (high - low), _DIGITS - 1 - math.floor(math.log10(high - low))), low),
            high,
        )

    return [{name: value(name, share) for name, share in zip(ranges, point, strict=True)} for point in points.tolist()]


def _is_range(span: Any) -> bool:
    if not isinstance(span, dict) or span.keys() != {"from", "to"}:
        return False
    return all(type(end) in (int, float) and math.isfinite(end) for end in span.values()) and span["from"] < span["to"]
