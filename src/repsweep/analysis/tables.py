"""The error in a few numbers: the paper's Table 2, and how many days are needed."""

from numbers import Real

import numpy as np
import pandas as pd
import xarray as xr

from repsweep.analysis.deviations import Thresholds, deviation, worst
from repsweep.analysis.labels import THE_BENCHMARK, Selector, as_results, days, families, mean_solve_seconds
from repsweep.analysis.quantities import shown
from repsweep.errors import InputError

NOT_REACHED = "not reached"
ONLY_LARGEST = "only the largest tried"
NO_RESULTS = "no results"
NO_REGION = "no region counts"


def summary(
    results: xr.Dataset,
    tolerance: float = 0.1,
    *,
    quantile: float = 1.0,
    more_than_days: float = 25,
    reference: Selector = None,
    thresholds: Thresholds = None,
) -> pd.DataFrame:
    """The greatest error of the longer timelines, and the days needed, for each quantity.

    Args:
        results: From `open_results`.
        tolerance: The absolute deviation to stay under, as a fraction.
        quantile: The share of the scenarios that must stay under it. 1 is the worst case.
        more_than_days: `max_deviation` covers the timelines that are longer than this.
        reference, thresholds: As for `deviation`.

    Returns:
        A row for each quantity and each family of `timelines`, which differ only in length. `max_deviation`
        is NaN if no timeline is long enough. For the other columns see `days_needed`.
    """
    if not (isinstance(tolerance, Real) and 0 < float(tolerance) < 1):
        raise InputError(f"The tolerance is {tolerance!r}. Give a fraction between 0 and 1, such as 0.05 for 5 %.")
    if not (isinstance(quantile, Real) and 0 < float(quantile) <= 1):
        raise InputError(f"The quantile is {quantile!r}. Give a share above 0 and at most 1, such as 0.9.")
    results = as_results(results)
    every = deviation(results, reference=reference, thresholds=thresholds)
    deviations = shown(results, every)
    size, seconds = days(results), mean_solve_seconds(results)
    compared = deviations["cost"].notnull().to_numpy()
    partial = (results["in_study"].to_numpy() & ~compared).any(axis=0)
    errors = {str(name): (worst(array), worst(array, quantile)) for name, array in deviations.data_vars.items()}
    rows, longest = [], {}
    for family, members in families(results, but=deviations.attrs["reference_positions"]).items():
        longest[family] = float(size[members][compared[:, members].any(axis=0)].max(initial=0))
        for name, (greatest, judged) in errors.items():
            tried = members[np.isfinite(judged[members])]
            # A dip below the tolerance counts only if no longer timeline rises above it again.
            steady = tried[np.flatnonzero(np.append(True, judged[tried] >= tolerance))[-1] :]
            if not tried.size:
                note = NO_REGION if compared[:, members].any() else NO_RESULTS
            else:
                note = NOT_REACHED if not steady.size else ONLY_LARGEST if steady.size == 1 else ""
            if steady.size and partial[members[size[members] >= size[steady[0]]]].any():
                note = ", ".join(filter(None, [note, "some cases are missing"]))
            longer = greatest[members[size[members] > more_than_days]]
            needed = (size[steady[0]], seconds[steady[0]]) if steady.size else (np.nan, np.nan)
            rows.append((name, family, np.fmax.reduce(longer, initial=np.nan), *needed, note))
    columns = ["quantity", "timelines", "max_deviation", "days_needed", "solve_seconds", "note"]
    table = pd.DataFrame(rows, columns=columns).set_index("quantity")
    cut = f"These are the {len(deviations) - 1} sizes of {len(every) - 1} that matter most. `deviation` gives all."
    table.attrs = {
        "reference": deviations.attrs["reference"],
        "notes": "\n".join(filter(None, [deviations.attrs["notes"], cut if len(every) > len(deviations) else ""])),
        "tolerance": tolerance,
        "quantile": quantile,
        "more_than_days": more_than_days,
        "longest_days": longest,
    }
    return naming_reference(table, deviations)


def days_needed(
    results: xr.Dataset,
    tolerance: float = 0.1,
    *,
    quantile: float = 1.0,
    reference: Selector = None,
    thresholds: Thresholds = None,
) -> pd.DataFrame:
    """The least number of days from which every larger number tried stays under the tolerance.

    Returns:
        A row for each quantity and each family of `timelines`, with `days_needed` and the mean
        `solve_seconds` of a case of that size. Where they are NaN or on weak ground, `note` says why.
    """
    table = summary(results, tolerance, quantile=quantile, reference=reference, thresholds=thresholds)
    return table.drop(columns="max_deviation")


def naming_reference(table: pd.DataFrame, deviations: xr.Dataset) -> pd.DataFrame:
    """A notebook shows no `attrs`, so a reference other than the benchmark is also written over the columns."""
    name = deviations.attrs["reference"]
    table.columns.name = None if name == THE_BENCHMARK else f"against {name}"
    return table


def percent(fraction: float) -> str:
    """A fraction to the precision that it deserves.

    >>> percent(0.0042), percent(0.094), percent(1.654)
    ('0.42 %', '9.4 %', '165 %')
    """
    value = 100 * fraction
    return f"{value:,.{2 if abs(value) < 1 else 1 if abs(value) < 10 else 0}f} %"


def in_words(table: pd.DataFrame) -> tuple[list[str], dict[str, list[list[str]]]]:
    """A summary as text: its headings, and each family's rows."""
    attrs = table.attrs
    share = "" if attrs["quantile"] == 1 else f" in {100 * attrs['quantile']:g} % of scenarios"
    headings = [
        "Quantity",
        f"Greatest deviation beyond {attrs['more_than_days']:g} days",
        f"Days to stay under {100 * attrs['tolerance']:g} %{share}",
        "Solve time there",
    ]
    rows: dict[str, list[list[str]]] = {}
    for name, family, greatest, needed, seconds, note in table.itertuples():
        absent = note if note in (NO_RESULTS, NO_REGION) else "none tried"
        note = f"{note} by {attrs['longest_days'][family]:g}" if note == NOT_REACHED else note
        rows.setdefault(family, []).append(
            [
                name.replace("regional_", "regional ", 1),
                absent if np.isnan(greatest) else percent(greatest),
                note if np.isnan(needed) else f"{needed:g}" + (f" ({note})" if note else ""),
                "" if np.isnan(seconds) else f"{seconds:.2g} s" if seconds < 10 else f"{seconds:,.0f} s",
            ]
        )
    return headings, rows
