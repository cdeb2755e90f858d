"""A choice of periods as a CSV file: `given` reads it, and `export --periods` writes it."""

from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from repsweep.aggregation.periods import Periods
from repsweep.data.text import read_sheet
from repsweep.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

_OWN = ("day", "period")
_SOURCE = ("medoid_day", "medoid_period", "representative", "representative_day", "representative_period")


def read_day_map(path: Path, periods: Periods) -> np.ndarray:
    """For each period, the one that stands for it, counted from 0. In the file both count from 1."""
    sheet = read_sheet(path, {*_OWN, *_SOURCE})
    header = [heading.lower().replace(" ", "_") for heading in sheet.header]
    found = [[at for at, heading in enumerate(header) if heading in names] for names in (_OWN, _SOURCE)]
    if [len(columns) for columns in found] != [1, 1]:
        raise InputError(
            f"{path} needs one column 'day', and one 'medoid_day' or 'representative' with the day of the year "
            "that stands for it. Add or rename them."
        )
    representative = np.full(periods.count, -1)
    for line, row in sheet.rows:
        own, source = (sheet.number(line, sheet.header[at], row[at]) for (at,) in found)
        if own == periods.count + 1 and periods.has_rest:
            continue
        if wrong := [n for n in (own, source) if not n.is_integer() or not 1 <= n <= periods.count]:
            raise InputError(
                f"{path}, line {line}: {wrong[0]:g} is none of the data's periods of {periods.hours:g} hours. "
                f"Count them from 1 to {periods.count}."
            )
        if representative[int(own) - 1] >= 0:
            raise InputError(f"{path}, line {line}: {own:g} has a row already. Remove one of the two.")
        representative[int(own) - 1] = source - 1
    if (missing := np.flatnonzero(representative < 0)).size:
        raise InputError(f"{path} has no row for {missing[0] + 1}. Give one for each of 1 to {periods.count}.")
    if "weight" in header:
        counts, at = np.bincount(representative), header.index("weight")
        for line, row in sheet.rows:
            count = counts[int(sheet.number(line, "", row[found[1][0]])) - 1]
            if not 0 <= sheet.number(line, "weight", row[at]) - count < (1 if periods.has_rest else 1e-6):
                raise InputError(
                    f"{path}, line {line}: the weight is {row[at]}, but {count} rows name that representative. "
                    "Weights follow from the rows, so change those, or remove the column."
                )
    return representative


def day_map(sources: np.ndarray, weights: np.ndarray, sequence: np.ndarray, period_hours: float) -> "pd.DataFrame":
    """A row for each period of the year: its representative's number, place in the year, and weight."""
    import pandas as pd

    word = "day" if period_hours == 24 else "period"
    columns = {f"typical_{word}": sequence + 1, f"medoid_{word}": sources[sequence] + 1, "weight": weights[sequence]}
    return pd.DataFrame(columns, pd.RangeIndex(1, len(sequence) + 1, name=word))
