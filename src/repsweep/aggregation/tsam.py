"""Aggregate with tsam, which is an optional extra."""

import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
from pydantic import JsonValue

from repsweep.aggregation.periods import Periods
from repsweep.aggregation.reduction import Reduction, Storage
from repsweep.data.inputs import Inputs
from repsweep.errors import InputError, suggest
from repsweep.patterns import by_name

if TYPE_CHECKING:
    from tsam import AggregationResult

_CONFIGS = {"cluster": "ClusterConfig", "segments": "SegmentConfig", "extremes": "ExtremeConfig"}
"""tsam's class for each of its options that a study writes as a table."""
_NESTED = {
    "method": {"kmeans": "KMeans", "kmedoids": "KMedoids"},
    "representation": {"distribution": "Distribution", "minmax_mean": "MinMaxMean"},
}
"""tsam's class for each `type` of a table within those. The types are the ones that tsam writes in its own JSON."""


def by_tsam(
    inputs: Inputs,
    periods: Periods,
    n_periods: int,
    storage: Storage,
    seed: int,
    options: Mapping[str, JsonValue],
    weights: Mapping[str, float],
) -> Reduction:
    """Pass all series to `tsam.aggregate`, as columns named "<series> <label>", and take its periods as they are.

    Args:
        options: Its keywords. `cluster`, `segments` and `extremes` are tables of their classes' arguments.
        weights: Factors on the columns, by name, word or pattern.
    """
    import pandas as pd
    from threadpoolctl import threadpool_limits

    try:
        import tsam
    except ImportError:
        raise InputError("this method needs tsam. Install it: pip install 'repsweep[tsam]'") from None

    names = {name: [f"{name} {label}" for label in series.labels] for name, series in inputs.series.items()}
    values = np.hstack([series.values for series in inputs.series.values()])[: periods.count * periods.length]
    index = pd.date_range("2001-01-01", periods=len(values), freq=pd.Timedelta(hours=inputs.step_hours))
    columns = [column for of_series in names.values() for column in of_series]
    frame = pd.DataFrame(values, index, columns).sort_index(axis=1)
    try:
        keywords = {key: _keyword(key, value, columns) for key, value in options.items()}
        if weights:
            keywords["weights"] = by_name("weights", weights, list(frame), words=True)
        with _seeded(seed), threadpool_limits(1), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Number of distinct clusters")
            result = tsam.aggregate(
                frame,
                n_periods,
                period_duration=periods.hours,
                temporal_resolution=inputs.step_hours,
                **keywords,  # type: ignore[arg-type]
            )
    except (ValueError, TypeError, KeyError) as error:
        raise InputError(
            f"tsam refuses its options: {error}. Its columns are named like {frame.columns[0]!r}."
        ) from None
    return _as_reduction(result, periods, storage, names)


def as_table(option: object) -> object:
    """Turn one of tsam's nested option objects into the table that a study writes for it. Others become text."""
    for classes in _NESTED.values():
        for kind, class_name in classes.items():
            if type(option).__name__ == class_name:
                return {"type": kind, **option.to_dict()}  # type: ignore[attr-defined]
    return str(option)


def _keyword(key: str, value: JsonValue, columns: list[str]) -> object:
    """Turn one option of a study into the object that tsam expects."""
    import tsam

    if key not in _CONFIGS or not isinstance(value, dict):
        return value
    arguments = {
        name: _nested(f"{key}.{name}", _NESTED[name], item, columns)
        if name in _NESTED and isinstance(item, dict)
        else item
        for name, item in value.items()
    }
    return getattr(tsam, _CONFIGS[key])(**arguments)


def _nested(place: str, classes: Mapping[str, str], table: Mapping[str, JsonValue], columns: list[str]) -> object:
    """Build the object for a table such as `{ type = "distribution", scope = "global" }`."""
    import tsam

    arguments = dict(table)
    kind = str(arguments.pop("type", ""))
    if kind not in classes:
        raise InputError(f"{place} is a table, so it needs a `type` that tsam knows. {suggest(kind, classes)}")
    if not hasattr(tsam, classes[kind]):
        raise InputError(f"{place}: tsam {tsam.__version__} has no options for {kind!r}. Install a newer tsam.")
    # tsam would pass over a misspelt column, and give it the mean.
    for key in ("max_columns", "min_columns"):
        listed = arguments.get(key, [])
        if not isinstance(listed, list):
            raise InputError(f"{place}.{key} must be a list, such as [{columns[0]!r}].")
        unknown = [str(name) for name in listed if name not in columns]
        if unknown:
            raise InputError(f"{place}.{key}: there is no column {unknown[0]!r}. {suggest(unknown[0], columns)}")
    return getattr(tsam, classes[kind])(**arguments)


@contextmanager
def _seeded(seed: int) -> Iterator[None]:
    """Seed NumPy's global generator for a while, as tsam's k-means draws from it."""
    state = np.random.get_state()  # noqa: NPY002
    np.random.seed(seed)  # noqa: NPY002
    try:
        yield
    finally:
        np.random.set_state(state)  # noqa: NPY002


def _as_reduction(
    result: "AggregationResult", periods: Periods, storage: Storage, names: Mapping[str, list[str]]
) -> Reduction:
    """Put tsam's clusters into the order of the year, each where its most central member is.

    Args:
        names: tsam's columns for each of the inputs' series.
    """
    import pandas as pd

    labels = np.asarray(result.cluster_assignments)
    centres = result.clustering.cluster_centers or ()
    source_of = {}
    for label in np.unique(labels).tolist():
        if label < len(centres) and labels[centres[label]] == label:
            source_of[label] = centres[label]
        else:
            source_of[label] = periods.nearest_to_centroid(np.flatnonzero(labels == label))
    order = sorted(source_of, key=source_of.__getitem__)
    values = pd.concat([result.cluster_representatives.loc[label] for label in order])
    durations = result.segment_durations
    representative = np.array([source_of[label] for label in labels.tolist()])
    return replace(
        periods.reduction(representative, storage),
        values={name: values[columns].to_numpy(float) for name, columns in names.items()},
        lengths=None if durations is None else np.concatenate([durations[label] for label in order]).astype(int),
    )
