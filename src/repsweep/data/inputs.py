"""A model's inputs: time series on one clock, and tables that do not depend on time."""

import hashlib
import json
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from datetime import datetime, timedelta
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from repsweep.data.calendar import step_starts
from repsweep.errors import InputError, suggest

HOURS_PER_YEAR = 8760

Tables = Mapping[str, Any]
"""A model's data that do not depend on time, by name. Their layout is the model's own."""
START_TIME = "start time"
"""The key of `Inputs.checksums` under which the start of the first step stands."""


class _Positions(dict[str, int]):
    """Each label's column. An unknown label raises an error that suggests the nearest."""

    def __missing__(self, label: str) -> int:
        raise KeyError(f"The series has no column {label!r}. {suggest(str(label), self)}")


class Series:
    """Values by step and label, such as demand by hour and region.

    Examples:
        >>> demand = Series(["north", "south"], [[1, 2], [3, 4]])
        >>> demand[1, "north"]
        3.0
        >>> demand.column("south")
        array([2., 4.])
    """

    def __init__(self, labels: Sequence[str], values: ArrayLike) -> None:
        self.labels = tuple(labels)
        self.values = np.array(values, dtype=float, order="C")
        if self.values.ndim != 2 or self.values.shape[1] != len(self.labels):
            raise InputError(
                f"A series with {len(self.labels)} labels has values of shape {self.values.shape}. "
                "Give a row for each step and a column for each label."
            )
        self.values.flags.writeable = False
        self._columns = _Positions((label, column) for column, label in enumerate(self.labels))
        if len(self._columns) < len(self.labels):
            raise InputError(f"A label appears twice in {self.labels}. Give each column its own.")

    def __getitem__(self, key: tuple[int, str]) -> float:
        step, label = key
        return self.values.item(step, self._columns[label])

    def column(self, label: str) -> np.ndarray:
        """Return one label's values, shape (steps,)."""
        return self.values[:, self._columns[label]]

    def scaled_to_peak(self) -> "Series":
        """Divide each column by its largest magnitude. A column of zeros stays as it is."""
        peak = np.abs(self.values).max(axis=0)
        return Series(self.labels, self.values / np.where(peak > 0, peak, 1))


class Days(NamedTuple):
    """The calendar of a series, with one entry for each 24 hours.

    Attributes:
        month: Counted from 0, for January of the first year.
        weekday: From 0 to 6, counted from the series' first day.
    """

    month: np.ndarray
    weekday: np.ndarray


@dataclass(frozen=True, eq=False)
class Inputs:
    """A model's data at full resolution.

    Attributes:
        series: Time series by name, all with the same steps.
        tables: Everything else, as plain dictionaries, lists, numbers and text.
        step_hours: The length of a step.
        synthetic: Whether the data are made up. Every result then says so.
        source: Where the data come from, and whom to credit.
        start: When the first step begins. Without it, on 1 January, and every year has 365 days.
        notices: What was done to the data that their user should know, such as filling gaps.
        skips_leap_days: Whether the series go from 28 February to 1 March in leap years too.
    """

    series: Mapping[str, Series]
    tables: Tables = field(default_factory=dict)
    step_hours: float = 1.0
    _: KW_ONLY
    synthetic: bool = False
    source: str = ""
    start: datetime | None = None
    notices: Sequence[str] = ()
    skips_leap_days: bool = False

    def __post_init__(self) -> None:
        lengths = {name: len(series.values) for name, series in self.series.items()}
        if len(set(lengths.values())) != 1 or 0 in lengths.values():
            raise InputError(f"The series need the same number of steps, at least one. They have {lengths}.")
        faults = []
        for name, series in self.series.items():
            for label in series.labels:
                gaps = np.flatnonzero(~np.isfinite(series.column(label)))
                if gaps.size:
                    faults.append(
                        f"Series {name!r}: {label!r} has no number at step {gaps[0]}. Fill the gap or drop it."
                    )
        if faults:
            raise InputError(*faults)

    @property
    def n_steps(self) -> int:
        """The length of every series."""
        return len(next(iter(self.series.values())).values)

    @property
    def hours(self) -> float:
        """The time that the series cover."""
        return self.n_steps * self.step_hours

    def at(self, steps: np.ndarray) -> Self:
        """Return the same inputs with only these steps, in this order."""
        selected = {name: Series(series.labels, series.values[steps]) for name, series in self.series.items()}
        return replace(self, series=selected)

    def days(self) -> Days:
        """Return each day's month and weekday. A day belongs to the month of its noon."""
        day = np.arange(np.ceil(self.hours / 24 - 1e-9), dtype=int)
        if self.start is None:
            year, day_of_year = np.divmod(day, 365)
            month_of_year = (np.datetime64("1970-01-01") + day_of_year).astype("M8[M]").astype(int)
            return Days(12 * year + month_of_year, day % 7)
        noons = step_starts(self.start + timedelta(hours=12), 24, len(day), self.skips_leap_days)
        month = noons.astype("M8[M]").astype(int)
        return Days(month - month[0] // 12 * 12, day % 7)

    def checksums(self) -> dict[str, str]:
        """Return a digest of each series and table, whatever the order of its columns or the file it came from.

        The start time is there too, as it decides months and weather years. It is short enough to stand as it is.
        """
        start = "not given" if self.start is None else self.start.replace(tzinfo=None).isoformat(" ", "seconds")
        digests = {START_TIME: start}
        for name, series in self.series.items():
            digest = hashlib.sha256(repr(float(self.step_hours)).encode())
            for label in sorted(series.labels):
                # Single precision, as the last bit of a computed value can differ between processors.
                # Adding 0.0 turns −0.0 into 0.0.
                digest.update(label.encode() + b"\0" + (series.column(label) + 0.0).astype("<f4").tobytes())
            digests[f"series {name}"] = digest.hexdigest()
        for name, table in self.tables.items():
            digests[f"table {name}"] = hashlib.sha256(json.dumps(table, sort_keys=True).encode()).hexdigest()
        return digests
