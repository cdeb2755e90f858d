"""Choose representative periods or segments without a model or a run, for use with other modelling tools."""

import logging
from collections.abc import Mapping
from contextlib import suppress
from datetime import tzinfo
from pathlib import Path
from typing import Any, Literal, NamedTuple, TypeAlias, overload

import numpy as np
import pandas as pd

from repsweep.aggregation.aggregator import Aggregator
from repsweep.aggregation.base import Deferred, Options
from repsweep.aggregation.day_map import day_map
from repsweep.aggregation.kmedoids import kmedoids
from repsweep.aggregation.methods import KMedoids, Segments
from repsweep.aggregation.reduction import Reduction
from repsweep.aggregation.segments import snapshot_table, start_seconds
from repsweep.aggregation.timeline import Timeline
from repsweep.data.calendar import step_starts
from repsweep.data.inputs import Inputs
from repsweep.data.options import TimeOptions
from repsweep.data.tables.formats import TableSource
from repsweep.data.tables.series import read_plain_with_zone
from repsweep.errors import InputError
from repsweep.model.base import Model
from repsweep.model.registry import ModelSource
from repsweep.sweep.study.faults import Faults, plain
from repsweep.sweep.study.timelines import find_method, read_timelines

logger = logging.getLogger(__name__)

_SOURCE = ModelSource("aggregate", __name__, "_Bare")
Frame: TypeAlias = "TableSource | str | Inputs"


class Aggregation(NamedTuple):
    """Representative periods. All numbering starts at 1.

    Attributes:
        periods: For each: `source`, its place in the series; `start`, the time at which it begins there, in the
            series' zone if they have one, or else in hours; and `weight`.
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
    """A model without equations, which lends its default way to compare periods."""

    build = cost = outputs = None  # type: ignore[assignment]


@overload
def aggregate(frame: Frame, *, method: Literal["segments"], **options: Any) -> Segmentation: ...
@overload
def aggregate(frame: Frame, n_periods: int | None = None, method: str = "ward", **options: Any) -> Aggregation: ...
def aggregate(
    frame: Frame, n_periods: int | None = None, method: str = "ward", **options: Any
) -> Aggregation | Segmentation:
    """Choose representative periods or segments of some series, comparing each column relative to its peak.

    Args:
        frame: A pandas or xarray object with a row for each step, or the path of such a table.
        n_periods: How many periods.
        method, options: As under [[aggregation]] in a study, with one value each. The options also take
            the keys of [data]: `timezone`, `date_order`, `fill_gaps_hours` and, but for `resample`, `step_hours`.

    Raises:
        InputError: The series have gaps, or an option is wrong.

    Examples:
        >>> days = pd.DataFrame({"load": np.repeat([1.0, 5.0, 1.0], 24)})
        >>> aggregate(days, n_periods=2).weights.tolist()
        [2.0, 1.0]
    """
    chosen, time_options = _read_options(method, n_periods, options)
    inputs, offset, zone = _read_series(frame, time_options)
    reduction = _reduce(chosen, method, _SOURCE.aggregator(inputs, _Bare.parameters()))
    if isinstance(chosen, Segments):
        return _as_segments(inputs, reduction, offset, zone)
    return _as_periods(inputs, reduction, offset, zone)


def _series_table(timeline: Timeline, index: pd.Index) -> pd.DataFrame:
    values = np.hstack([series.values for series in timeline.series.values()])
    return pd.DataFrame(values, index, [label for series in timeline.series.values() for label in series.labels])


def _as_segments(inputs: Inputs, reduction: Reduction, offset: tzinfo | None, zone: tzinfo | None) -> Segmentation:
    assert reduction.lengths is not None
    snapshots = snapshot_table(reduction.lengths, start_seconds(inputs, reduction.lengths), [inputs.step_hours] * 3)
    if inputs.start is not None:
        snapshots["snapshot"] = _starts(inputs, snapshots["first_step"].to_numpy(), offset, zone)
    return Segmentation(snapshots, _series_table(Timeline(inputs, reduction), pd.Index(snapshots["snapshot"])))


def _as_periods(inputs: Inputs, reduction: Reduction, offset: tzinfo | None, zone: tzinfo | None) -> Aggregation:
    timeline = Timeline(inputs, reduction)
    numbers = pd.RangeIndex(1, len(reduction.sources) + 1, name="period")
    steps = pd.MultiIndex.from_product([numbers, pd.RangeIndex(1, len(timeline.periods[0]) + 1, name="step")])
    starts = _starts(inputs, reduction.sources * reduction.period_steps, offset, zone)
    period_hours = reduction.period_steps * inputs.step_hours
    return Aggregation(
        periods=pd.DataFrame({"source": reduction.sources + 1, "start": starts, "weight": reduction.weights}, numbers),
        series=_series_table(timeline, steps),
        durations=pd.Series(timeline.duration, steps, name="hours"),
        day_map=day_map(reduction.sources, reduction.weights, reduction.period_map, period_hours),
    )


def _read_options(method: str, n_periods: int | None, options: Mapping[str, object]) -> tuple[Options, TimeOptions]:
    """Check the options, and divide them into the method's and those for reading the series."""
    table = plain({"method": method, **options})
    if n_periods is not None:
        table["n_periods"] = plain(n_periods)
    faults = Faults("aggregate")
    keys_of_method: Mapping[str, object] = {}
    with suppress(InputError):  # `read_timelines` reports it.
        keys_of_method = find_method(method, Path())[0].model_fields
    for_reading = {
        key: table.pop(key) for key in TimeOptions.model_fields if key in table and key not in keys_of_method
    }
    time_options = faults.check("", TimeOptions, for_reading)
    timelines, _ = read_timelines([table], _Bare, {}, {}, Path(), faults)
    faults.raise_any()
    if len(timelines) != 1 or timelines[0].options is None or time_options is None:
        raise InputError("aggregate: give one value for each option.")
    return timelines[0].options, time_options


def _read_series(frame: Frame, options: TimeOptions) -> tuple[Inputs, tzinfo | None, tzinfo | None]:
    """Return the series, the fixed offset of their `start`, and their zone, where those are known."""
    if isinstance(frame, Inputs):
        return frame, frame.start.tzinfo if frame.start else None, None
    try:
        inputs, offset, zone = read_plain_with_zone(
            Path(frame).expanduser() if isinstance(frame, str | Path) else frame, options
        )
    except InputError as error:
        # The reader's remedies are worded for a study file.
        faults = (
            fault.replace("under [data]", "in the call").replace("[data] says", "the call says")
            for fault in error.faults
        )
        raise InputError(*faults) from None
    for notice in inputs.notices:
        logger.warning("%s", notice)
    return inputs, offset, zone


def _reduce(chosen: Options, name: str, aggregator: Aggregator) -> Reduction:
    if isinstance(chosen, KMedoids):
        periods = chosen.periods(aggregator)
        periods.check_count(chosen.n_periods)
        medoids = kmedoids(periods.squared_distances, chosen.n_periods, chosen.time_limit)
        return chosen.represent(aggregator, medoids.representative)
    if isinstance(chosen, Deferred) and chosen.needs_workers:
        what = f'{name!r} with max_gap or guide="prices"' if isinstance(chosen, Segments) else repr(name)
        raise InputError(f"{what} needs a model. Run it in a study, and use `repsweep export --periods`.")
    return chosen.reduce(aggregator)


def _starts(inputs: Inputs, steps: np.ndarray, offset: tzinfo | None, zone: tzinfo | None) -> pd.Index:
    """Return when some steps begin: as times, or in hours where the series have no dates."""
    if inputs.start is None:
        return pd.Index(steps * inputs.step_hours)
    times = step_starts(inputs.start, inputs.step_hours, int(steps.max()) + 1, inputs.skips_leap_days)
    starts = pd.DatetimeIndex(times[steps]).as_unit("us")
    return starts if offset is None else starts.tz_localize(offset).tz_convert(zone or offset)
