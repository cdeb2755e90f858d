"""The error in a few numbers: the paper's Table 2, and how many days are needed."""

import numpy as np
import pandas as pd
import xarray as xr

from repsweep.analysis import formats
from repsweep.analysis.deviations import check_tolerance, deviation, worst
from repsweep.analysis.formats import percent
from repsweep.analysis.labels import (
    THE_BENCHMARK,
    Selector,
    as_results,
    days,
    families,
    find_reference,
    mean_solve_seconds,
    steps_per_day,
)
from repsweep.analysis.quantities import REGIONAL, Thresholds, measure, shown, totals_of
from repsweep.analysis.titles import reference_title, timeline_titles
from repsweep.text_table import Table, paragraphs

NOT_REACHED = "not reached"
ONLY_LARGEST = "only the largest tried"
NO_RESULTS = "no results"
NO_REGION = "no region counts"
_COLUMNS = ["timelines", "max_deviation", "days_needed", "solve_seconds", "note"]


class Summary(pd.DataFrame):
    """A DataFrame that a notebook shows in words and percentages. Whatever is derived from it is a plain one."""

    def _repr_html_(self) -> str | None:
        if list(self.columns) != _COLUMNS or "family_titles" not in self.attrs:
            return pd.DataFrame(self)._repr_html_()
        notes = [f"Note: {note}" for note in self.attrs["notes"].splitlines()]
        return "".join(table.to_html() for table in summary_tables(self)) + paragraphs(notes)


def summary(
    results: xr.Dataset,
    tolerance: float = 0.1,
    *,
    quantile: float = 1.0,
    more_than_days: float = 25,
    reference: Selector = None,
    thresholds: Thresholds = None,
) -> pd.DataFrame:
    """Tabulate the greatest error of the longer timelines, and the days needed, for each quantity.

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
    check_tolerance(tolerance, quantile)
    results = as_results(results)
    all_deviations = deviation(results, reference=reference, thresholds=thresholds)
    deviations = shown(results, all_deviations)
    size, seconds = days(results), mean_solve_seconds(results)
    compared = deviations["cost"].notnull().to_numpy()
    has_results = np.asarray(compared.any(axis=0))
    lacks_cases = (results["in_study"].to_numpy() & ~compared).any(axis=0)
    errors = {str(name): (worst(array), worst(array, quantile)) for name, array in deviations.data_vars.items()}
    groups = families(results, but=deviations.attrs["reference_positions"])

    rows, of_longest = [], {}
    for family, members in groups.items():
        solved = members[has_results[members]]
        if solved.size and size[solved[-1]] <= more_than_days:
            of_longest[family] = {name: float(greatest[solved[-1]]) for name, (greatest, _) in errors.items()}
        for name, (greatest, judged) in errors.items():
            tried = members[np.isfinite(judged[members])]
            enough = _steadily_under(tried, judged, tolerance)
            if not tried.size:
                note = NO_REGION if has_results[members].any() else NO_RESULTS
            else:
                note = {0: NOT_REACHED, 1: ONLY_LARGEST}.get(enough.size, "")
            if enough.size and lacks_cases[members[size[members] >= size[enough[0]]]].any():
                note = ", ".join(filter(None, [note, "some cases are missing"]))
            greatest_of_longer = np.fmax.reduce(greatest[members[size[members] > more_than_days]], initial=np.nan)
            needed = (size[enough[0]], seconds[enough[0]]) if enough.size else (np.nan, np.nan)
            rows.append((name, family, greatest_of_longer, *needed, note))

    notes = deviations.attrs["notes"].splitlines()
    if len(all_deviations) > len(deviations):
        n_shown, n_all = len(deviations) - 1, len(all_deviations) - 1
        notes.append(f"These are the {n_shown} quantities of {n_all} that matter most. analysis.deviation gives all.")
    measured = measure(results)
    never_built = [name for name in totals_of(deviations)[1:] if not measured[name].is_built]
    titles, period_hours = timeline_titles(results), results["period_hours"].to_numpy()
    table = Summary(pd.DataFrame(rows, columns=["quantity", *_COLUMNS]).set_index("quantity"))
    table.attrs = {
        "reference": deviations.attrs["reference"],
        "notes": "\n".join(notes),
        "tolerance": tolerance,
        "quantile": quantile,
        "more_than_days": more_than_days,
        "longest_days": {name: float(size[own][has_results[own]].max(initial=0)) for name, own in groups.items()},
        # Families with no timeline beyond `more_than_days` are printed with the deviations of their longest.
        "of_longest": of_longest,
        "never_built": never_built if has_results.any() else [],
        "reference_title": reference_title(results, find_reference(results, reference)),
        "family_titles": {name: titles[members[0]].full_family for name, members in groups.items()},
        # These have no representative periods, so their size is told in steps.
        "steps_per_day": {name: steps_per_day(results) for name, own in groups.items() if not period_hours[own[0]]},
    }
    return naming_reference(table, deviations)


def _steadily_under(timelines: np.ndarray, errors: np.ndarray, tolerance: float) -> np.ndarray:
    """Return those of a family's timelines, given from short to long, after the last that misses the tolerance."""
    misses = np.flatnonzero(errors[timelines] >= tolerance)
    return timelines[misses[-1] + 1 :] if misses.size else timelines


def days_needed(
    results: xr.Dataset,
    tolerance: float = 0.1,
    *,
    quantile: float = 1.0,
    reference: Selector = None,
    thresholds: Thresholds = None,
) -> pd.DataFrame:
    """Find the least number of days from which every larger number tried stays under the tolerance.

    The arguments are those of `summary`. To choose between methods, use `recommend`.

    Returns:
        A row for each quantity and each family of `timelines`, with `days_needed` and the mean
        `solve_seconds` of a case of that size. Where they are NaN or on weak ground, `note` says why.
    """
    table = summary(results, tolerance, quantile=quantile, reference=reference, thresholds=thresholds)
    return table.drop(columns="max_deviation")


def naming_reference(table: pd.DataFrame, deviations: xr.Dataset) -> pd.DataFrame:
    """Write a reference other than the benchmark over a table's columns, as printing it shows no `attrs`."""
    name = deviations.attrs["reference"]
    table.columns.name = None if name == THE_BENCHMARK else f"against {name}"
    return table


def summary_tables(table: pd.DataFrame) -> list[Table]:
    """Turn a `summary` into text, with a table for each family. What is never built gets no row."""
    attrs = table.attrs
    share = "" if attrs["quantile"] == 1 else f" in {100 * attrs['quantile']:g} % of scenarios"
    left_out = f"Zero in every case: {formats.listed(attrs['never_built'])}." if attrs["never_built"] else ""
    tables = []
    for family, rows in table.groupby("timelines", sort=False):
        per_day = attrs["steps_per_day"].get(family, 1)
        unit = "steps" if family in attrs["steps_per_day"] else "days"
        longest, of_longest = per_day * attrs["longest_days"][family], attrs["of_longest"].get(family, {})
        lengths = f"at {longest:,g}" if of_longest else f"beyond {per_day * attrs['more_than_days']:,g}"
        head = [
            "Quantity",
            f"Greatest deviation {lengths} {unit}",
            f"{unit.capitalize()} to stay under {100 * attrs['tolerance']:g} %{share}",
            "Solve time there",
        ]
        body = []
        for name, _, greatest, needed, seconds, note in rows.itertuples():
            if name.removeprefix(REGIONAL) in attrs["never_built"]:
                continue
            if np.isnan(needed):
                size = f"{note} by {longest:,g}" if note == NOT_REACHED else note
            else:
                size = f"{per_day * needed:,g}" + (f" ({note})" if note else "")
            error = percent(of_longest.get(name, greatest)) or (NO_REGION if note == NO_REGION else NO_RESULTS)
            quantity = name.replace(REGIONAL, "regional ", 1)
            body.append([quantity, error, size, formats.seconds(seconds)])
        heading = f"{attrs['family_titles'][family]}, against {attrs['reference_title']}"
        tables.append(Table(heading, left_out, head, body))
    return tables
