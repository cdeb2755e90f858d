"""The report's tables that set timelines side by side."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
import xarray as xr

from repsweep.analysis import formats
from repsweep.analysis.comparison import by_timeline, mape, rank_methods
from repsweep.analysis.formats import number, percent
from repsweep.analysis.labels import Selector, families, find_reference, steps_per_day
from repsweep.analysis.quantities import arbitrary, technology_units
from repsweep.analysis.titles import UNNAMED_CURRENCY, output_title, timeline_titles
from repsweep.store.layout import BENCHMARK
from repsweep.text_table import Table

_MOST_COLUMNS, _MOST_ROWS, _MOST_SIZES = 9, 35, 6


def side_by_side(results: xr.Dataset, reference: Selector, featured: int | None = None) -> Iterator[Table]:
    """Yield the ranking of methods, and then the totals, the mix and the re-dispatch of a few timelines.

    The `featured` timeline, such as the recommended one, is among those few if it is solved.
    """
    ranking = rank_methods(results, reference=reference)
    if not ranking.empty:
        yield _ranking_table(results, ranking)
    references = find_reference(results, reference).positions
    reduced = np.concatenate([np.zeros(0, int), *families(results, references).values()])
    reduced = reduced[results["cost"].notnull().all("scenario").to_numpy()[reduced]]
    if not reduced.size:
        return
    picked = np.isin(reduced, _spread(reduced, _MOST_COLUMNS - 1))
    if featured in reduced[~picked]:
        picked = np.isin(reduced, _spread(reduced, _MOST_COLUMNS - 2)) | (reduced == featured)
    some = reduced[picked]
    columns = list(dict.fromkeys([*references[some], *some]))
    titles = np.array([title.full_name for title in timeline_titles(results)])
    is_stand_in = np.isin(columns, references) & (results["method"].to_numpy()[columns] != BENCHMARK)
    head = ["", *np.where(is_stand_in, np.char.add(titles[columns], " (reference)"), titles[columns])]
    caption = "Each number is the mean over the scenarios." if results.sizes["scenario"] > 1 else ""
    if len(some) < len(reduced):
        caption += f" These are {len(some)} of {len(reduced)} reduced timelines. The export has all."

    mixes = [name for name in ("capacity", "energy") if _is_by_technology(results, name)]
    body = _rows_with_units(by_timeline(results).iloc[:, columns])
    for name in mixes:
        errors = mape(results, name, reference=reference).to_numpy().mean(axis=0)[columns]
        body.append([f"Mean absolute error of {name}", *map(percent, errors)])
    yield Table("Totals by timeline", caption, head, body)
    for name in mixes:
        unit = results[name].attrs.get("units", "the model's units")
        yield Table(f"{name.capitalize()} by timeline", f"In {unit}. {caption}", head, _mix(results, name, columns))
    if "regret" in results:
        table = by_timeline(results, "redispatch")
        operated = np.flatnonzero(table.notnull().any())
        if operated.size:
            operated = _spread(operated, _MOST_COLUMNS)
            caption = "Each design is fixed and operated. Numbers are means over the scenarios."
            head = ["", *titles[operated]]
            yield Table("Designs on the full series", caption, head, _rows_with_units(table.iloc[:, operated]))


def _is_by_technology(results: xr.Dataset, output: str) -> bool:
    return output in results and set(results[output].dims[2:]) - {"region"} == {"technology"}


def _spread(items: np.ndarray, most: int) -> np.ndarray:
    """Pick at most so many items, evenly from the first to the last."""
    return items[np.unique(np.linspace(0, len(items) - 1, most).round().astype(int))]


def _mix(results: xr.Dataset, output: str, columns: list[int]) -> list[list[str]]:
    """Return a row for each technology that is built, but for arbitrary capacities. Of many, keep the costliest."""
    table = by_timeline(results, output).iloc[:, columns]
    if output == "capacity":
        table = table.drop(arbitrary(results), errors="ignore")
    largest = abs(table).max().max()
    table = table[abs(table).max(axis=1) > 1e-6 * largest]
    if len(table) > _MOST_ROWS:
        worth = by_timeline(results, "capacity_cost").reindex(table.index) if "capacity_cost" in results else table
        table = table[table.index.isin(worth.max(axis=1).nlargest(_MOST_ROWS).index)]
    main_unit = results[output].attrs.get("units", "").partition(" (")[0]
    units = technology_units(results, output)
    labels = {name: f"{name} ({unit})" for name, unit in units.items() if unit != main_unit}
    return [[labels.get(str(name), str(name)), *map(number, row)] for name, row in table.iterrows()]


def _rows_with_units(table: pd.DataFrame) -> list[list[str]]:
    """Write the rows of `by_timeline`, with shares in per cent and solve times in a unit that suits them."""
    rows = []
    for name, values in table.iterrows():
        title, unit = output_title(str(name)), table.attrs["units"][name]
        if name in ("cost", "redispatch_cost"):
            unit = unit or UNNAMED_CURRENCY
        if name == "solve_seconds":
            rows.append([title, *map(formats.seconds, values)])
        elif unit == "1":
            rows.append([title, *map(percent, values)])
        else:
            rows.append([f"{title} ({unit})" if unit else title, *map(number, values)])
    return rows


def _ranking_table(results: xr.Dataset, ranking: pd.DataFrame) -> Table:
    sizes = _spread(ranking["days"].unique(), _MOST_SIZES)
    ranking = ranking[ranking["days"].isin(sizes)]
    cells = {(row.timelines, row.days): f"{percent(row.totals)} ({row.rank})" for row in ranking.itertuples()}
    best_first = ranking.groupby("timelines")["rank"].mean().sort_values(kind="stable").index
    titles = timeline_titles(results)
    title_of = {name: titles[members[0]].full_family for name, members in families(results).items()}
    return Table(
        "Methods at equal size",
        "The worst error of each total, averaged over the totals, and its rank. Between the sizes that a method was "
        "tried with, it is interpolated.",
        ["", *(f"{size * steps_per_day(results):,.0f} steps" for size in sizes)],
        [[title_of[name], *(cells.get((name, size), "") for size in sizes)] for name in best_first],
    )
