"""The report's tables that set timelines side by side."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from repsweep.analysis.comparison import by_timeline, mape, rank_methods
from repsweep.analysis.labels import Selector, families, find_reference
from repsweep.analysis.quantities import arbitrary
from repsweep.analysis.tables import percent

_MOST_COLUMNS, _MOST_ROWS, _MOST_SIZES = 9, 35, 6


class Table(NamedTuple):
    """A table as text."""

    heading: str
    caption: str
    head: list[str]
    body: list[list[str]]


def side_by_side(results: xr.Dataset, reference: Selector) -> Iterator[Table]:
    """The ranking of methods, then totals, the mix and the re-dispatch for a few timelines."""
    chosen = find_reference(results, reference)
    if not (ranking := rank_methods(results, reference=reference)).empty:
        yield _ranking(ranking)
    reduced = np.concatenate([np.zeros(0, int), *families(results, chosen.positions).values()])
    if not (reduced := reduced[results["cost"].notnull().all("scenario").to_numpy()[reduced]]).size:
        return
    some = _spread(reduced, _MOST_COLUMNS - 1)
    columns = list(dict.fromkeys([*chosen.positions[some], *some]))
    mean = " Each number is the mean over the scenarios." if results.sizes["scenario"] > 1 else ""
    mixes = [
        name
        for name in ("capacity", "energy")
        if name in results and set(results[name].dims[2:]) - {"region"} == {"technology"}
    ]
    totals = _text(by_timeline(results).iloc[:, columns])
    for name in mixes:
        errors = mape(results, name, reference=reference).to_numpy().mean(axis=0)[columns]
        totals[1].append([f"mean absolute error of {name}", *("" if np.isnan(e) else percent(e) for e in errors)])
    yield Table("Totals by timeline", f"Some or all of the timelines, beside {chosen.name}.{mean}", *totals)
    for name in mixes:
        table = _that_matter(results, by_timeline(results, name).iloc[:, columns])
        head, body = _text(table, units=False)
        for row in body:
            row[0] += " (arbitrary)" if name == "capacity" and row[0] in arbitrary(results) else ""
        yield Table(
            f"{name.capitalize()} by timeline", f"In {results[name].attrs.get('units', 'its units')}.{mean}", head, body
        )
    if "regret" in results and not (table := by_timeline(results, "redispatch").dropna(axis=1, how="all")).empty:
        yield Table(
            "Designs on the full series",
            f"Each design is fixed and operated.{mean}",
            *_text(table.iloc[:, _spread(np.arange(table.shape[1]), _MOST_COLUMNS)]),
        )


def _spread(items: np.ndarray, most: int) -> np.ndarray:
    return items[np.unique(np.linspace(0, len(items) - 1, most).round().astype(int))]


def _that_matter(results: xr.Dataset, table: pd.DataFrame) -> pd.DataFrame:
    """Without what is never built and, of many, those that cost most."""
    table = table[abs(table).max(axis=1) > 1e-6 * abs(table.drop(arbitrary(results), errors="ignore")).max().max()]
    if len(table) <= _MOST_ROWS:
        return table
    worth = by_timeline(results, "capacity_cost").reindex(table.index) if "capacity_cost" in results else table
    return table[table.index.isin(worth.max(axis=1).nlargest(_MOST_ROWS).index)]


def number(value: float) -> str:
    """A cell of a table."""
    return "" if np.isnan(value) else f"{value:,.0f}" if abs(value) >= 1000 else f"{round(value, 4) + 0.0:.4g}"


def _text(table: pd.DataFrame, units: bool = True) -> tuple[list[str], list[list[str]]]:
    body = []
    for name, row in table.iterrows():
        unit = table.attrs["units"][name] if units else ""
        words = str(name).removeprefix("redispatch_").replace("_", " ") if units else str(name)
        body.append([words + (f" ({unit})" if unit not in ("", "1") else ""), *map(number, row)])
    return ["", *table.columns], body


def _ranking(ranking: pd.DataFrame) -> Table:
    sizes = _spread(ranking["days"].unique(), _MOST_SIZES)
    own = ranking[ranking["days"].isin(sizes)]
    cells = {(row.timelines, row.days): f"{row.rank}. {percent(row.totals)}" for row in own.itertuples()}
    order = own.groupby("timelines")["rank"].mean().sort_values(kind="stable").index
    return Table(
        "Which method?",
        "At equal size: the rank, and the worst deviation of each total, averaged over the totals.",
        ["", *(f"{size:.3g} days" for size in sizes)],
        [[name, *(cells.get((name, size), "") for size in sizes)] for name in order],
    )
