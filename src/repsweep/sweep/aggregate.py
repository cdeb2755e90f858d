"""Aggregation alone, for use with other modelling tools."""

from pathlib import Path
from typing import Any, Literal, NamedTuple, overload

import numpy as np
import pandas as pd

from repsweep.aggregation.base import Deferred
from repsweep.aggregation.day_map import day_map
from repsweep.aggregation.kmedoids import kmedoids
from repsweep.aggregation.methods import KMedoids, Segments
from repsweep.aggregation.reduction import Reduction
from repsweep.aggregation.segments import snapshot_table, start_seconds
from repsweep.aggregation.timeline import Timeline
from repsweep.data.inputs import Inputs
from repsweep.errors import InputError
from repsweep.model.base import Model
from repsweep.model.registry import ModelSource
from repsweep.sweep.study.faults import Faults, plain
from repsweep.sweep.study.timelines import read_timelines

_SOURCE = ModelSource("aggregate", __name__, "_Bare")


class Aggregation(NamedTuple):
    """Representative periods. All numbering starts at 1.

    Attributes:
        periods: For each: `source`, its place in the series; `start`, that place's label; and `weight`.
        series: Their values, by period and step.
        durations: The hours that each of those steps lasts.
        day_map: For each period of the series, its representative. Saved as CSV, `given` reads it.
    """

    periods: pd.DataFrame
    series: pd.DataFrame
    durations: pd.Series
    day_map: pd.DataFrame

    @property
    def weights(self) -> pd.Series:
        """How many periods of the series each stands for."""
        return self.periods["weight"]


class Segmentation(NamedTuple):
    """Segments: the whole series in steps of uneven length.

    Attributes:
        snapshots: A row for each segment, as in PyPSA's snapshots.csv: its `snapshot`, and its hours as the weightings
            `objective`, `stores` and `generators`. `first_step`, counted from 0, and `steps` place it in the series.
        series: The means over each segment, by snapshot.
    """

    snapshots: pd.DataFrame
    series: pd.DataFrame

    @property
    def durations(self) -> pd.Series:
        """The hours that each segment lasts, by snapshot."""
        return self.snapshots.set_index("snapshot")["stores"].rename("hours")


class _Bare(Model):
    """Only a model's defaults are needed: how to read a table and compare its periods."""

    build = cost = outputs = None  # type: ignore[assignment]


@overload
def aggregate(frame: Any, *, method: Literal["segments"], **options: Any) -> Segmentation: ...
@overload
def aggregate(frame: Any, n_periods: int | None = None, method: str = "ward", **options: Any) -> Aggregation: ...
def aggregate(
    frame: Any, n_periods: int | None = None, method: str = "ward", **options: Any
) -> Aggregation | Segmentation:
    """Choose representative periods or segments of some series, comparing each column relative to its peak.

    Args:
        frame: A pandas or xarray object with a row for each step, or the path of such a table.
        n_periods: How many periods.
        method, options: As under [[aggregation]] in a study, with one value each.

    Raises:
        InputError: The series have gaps, or an option is wrong.

    >>> days = pd.DataFrame({"load": np.repeat([1.0, 5.0, 1.0], 24)})
    >>> aggregate(days, n_periods=2).weights.tolist()
    [2.0, 1.0]
    """
    faults, table = Faults("aggregate"), {"method": method, **options}
    table |= {} if n_periods is None else {"n_periods": n_periods}
    timelines, _ = read_timelines([plain(table)], _Bare, {}, {}, Path(), faults)
    faults.raise_any()
    if len(timelines) != 1 or (chosen := timelines[0].options) is None:
        raise InputError("aggregate: give one value for each option.")
    inputs = _SOURCE.read(str(frame) if isinstance(frame, Path) else frame, Path())
    aggregator = _SOURCE.aggregator(inputs, _Bare.parameters())
    if isinstance(chosen, KMedoids):
        chosen.periods(aggregator).check_count(chosen.n_periods)
        found = kmedoids(chosen.periods(aggregator).squared_distances, chosen.n_periods, chosen.time_limit)
        reduction = chosen.represent(aggregator, found.representative)
    elif isinstance(chosen, Deferred):
        raise InputError(f"{method!r} needs a model. Run it in a study, and use `repsweep export --periods`.")
    else:
        reduction = chosen.reduce(aggregator)
    return _as_segments(inputs, reduction) if isinstance(chosen, Segments) else _as_periods(inputs, reduction)


def _series_table(timeline: Timeline, index: pd.Index) -> pd.DataFrame:
    values = np.hstack([series.values for series in timeline.series.values()])
    return pd.DataFrame(values, index, [label for series in timeline.series.values() for label in series.labels])


def _as_segments(inputs: Inputs, reduction: Reduction) -> Segmentation:
    assert reduction.lengths is not None
    snapshots = snapshot_table(reduction.lengths, start_seconds(inputs, reduction.lengths), inputs.step_hours)
    return Segmentation(snapshots, _series_table(Timeline(inputs, reduction), pd.Index(snapshots["snapshot"])))


def _as_periods(inputs: Inputs, reduction: Reduction) -> Aggregation:
    timeline, hours = Timeline(inputs, reduction), reduction.period_steps * inputs.step_hours
    numbers = pd.RangeIndex(1, len(reduction.sources) + 1, name="period")
    steps = pd.MultiIndex.from_product([numbers, pd.RangeIndex(1, len(timeline.periods[0]) + 1, name="step")])
    starts = reduction.sources * hours
    periods = {
        "source": reduction.sources + 1,
        "start": starts if inputs.start is None else pd.Timestamp(inputs.start) + pd.to_timedelta(starts, "h"),
        "weight": reduction.weights,
    }
    return Aggregation(
        pd.DataFrame(periods, numbers),
        _series_table(timeline, steps),
        pd.Series(timeline.duration, steps, name="hours"),
        day_map(reduction.sources, reduction.weights, reduction.period_map, hours),
    )
