"""Tables and failures on standard output. Users' text is never read as markup."""

import shlex
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from repsweep.text_table import Table

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr

    from repsweep.analysis.labels import Selector
    from repsweep.analysis.quantities import Thresholds

_MOST_REASONS = 8


def quoted(path: Path) -> str:
    """Quote a path as it must be typed in a command."""
    return shlex.quote(str(path))


def print_table(headings: Sequence[str], rows: Iterable[Sequence[str]], left: int = 1) -> None:
    """Print columns that line up: the first `left` to the left, the others to the right. No line is ever cut."""
    print(Table("", "", list(headings), [list(row) for row in rows]).to_text(left))


def print_summary(
    results: "xr.Dataset", table: "pd.DataFrame", reference: "Selector" = None, thresholds: "Thresholds" = None
) -> None:
    """Print a `summary` for each family of timelines, then which timeline to use, and what must be said with that.

    `reference` and `thresholds` are those that the summary was made with.
    """
    from repsweep.analysis import recommend
    from repsweep.analysis.findings import regret_in_words
    from repsweep.analysis.labels import matching, typical_timeline
    from repsweep.analysis.tables import summary_tables

    for family in summary_tables(table):
        print(f"\n{family.heading}\n{family.to_text()}\n{family.caption}".rstrip())
    tolerance, quantile = table.attrs["tolerance"], table.attrs["quantile"]
    advice = recommend(results, tolerance, quantile=quantile, reference=reference, thresholds=thresholds)
    timeline = int(matching(results, advice.timeline).argmax()) if advice.timeline else typical_timeline(results)
    print("", *advice.sentences, *regret_in_words(results, timeline), sep="\n")
    for note in table.attrs["notes"].splitlines():
        print(f"Note: {note}")


def print_failures(failures: Sequence[Mapping[str, object]], run: Path) -> None:
    """Print failed cases, as `jobs.watch.failed_cases` lists them, gathered by their reason."""
    by_reason = defaultdict(list)
    for failure in failures:
        by_reason[failure["status"], failure["message"]].append(failure)
    for (status, message), alike in list(by_reason.items())[:_MOST_REASONS]:
        more = f" and {len(alike) - 1:,} more" if len(alike) > 1 else ""
        print(f"Failed as {status}: {alike[0]['case']}{more}\n  {message}")
        if alike[0]["log"]:
            print(f"  Log: {alike[0]['log']}")
    if len(by_reason) > _MOST_REASONS:
        print(f"There are more. To list all: repsweep status {quoted(run)} --json")
    if any(status not in ("infeasible", "unbounded", "skipped") for status, _ in by_reason):
        print("To try failed cases again, add --retry-failed.")
