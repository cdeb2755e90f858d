"""Tables and failures on standard output. Users' text is never read as markup."""

import shlex
from collections import defaultdict
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr

_MOST_REASONS = 8


def quoted(path: Path) -> str:
    """A path as it must be typed in a command."""
    return shlex.quote(str(path))


def print_table(headings: Sequence[str], rows: Iterable[Sequence[str]], left: int = 1) -> None:
    """Columns that line up: the first `left` to the left, the others to the right. No line is ever cut."""
    lines = [list(headings), *map(list, rows)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    lines.insert(1, ["-" * width for width in widths])
    for line in lines:
        cells = (
            cell.ljust(w) if i < left else cell.rjust(w) for i, (cell, w) in enumerate(zip(line, widths, strict=True))
        )
        print("  ".join(cells).rstrip())


def print_summary(results: "xr.Dataset", table: "pd.DataFrame") -> None:
    """The paper's Table 2 for each family of timelines, the regret, and what must be said with them."""
    from repsweep.analysis.findings import regret_in_words
    from repsweep.analysis.labels import typical_timeline
    from repsweep.analysis.tables import in_words

    headings, families = in_words(table)
    for family, rows in families.items():
        print(f"\n{family}, against {table.attrs['reference']}")
        print_table(headings, rows)
    if not families:
        print(f"\nThere is no timeline to compare with {table.attrs['reference']}.")
    print()
    for sentence in regret_in_words(results, typical_timeline(results)):
        print(sentence)
    for note in table.attrs["notes"].splitlines():
        print(f"Note: {note}")


def print_failures(failures: Sequence[dict[str, Any]], run: Path) -> None:
    """Failed cases, gathered by their reason."""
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
