"""Find a table's header among its first rows, and the delimiter that gives those rows their shape."""

import re
from collections.abc import Collection, Iterable
from typing import NamedTuple

from repsweep.data.tables.stamps import DATE_LIKE
from repsweep.data.tables.table import is_unit, split_unit
from repsweep.data.text import Rows

_NUMERIC = re.compile(r"[-+\N{MINUS SIGN}]?[.,]?\d[\d.,' \u00a0\u202f]*([eE][-+]?\d+)?%?")


class Header(NamedTuple):
    """A header, with units that stood in a row of their own; where it is; and how sure that is."""

    names: list[str]
    at: int
    first_data: int
    score: tuple[int, ...]


def _filled(row: list[str]) -> int:
    return max((at + 1 for at, cell in enumerate(row) if cell), default=0)


def _is_data(row: list[str]) -> bool:
    cells = [cell for cell in row if cell]
    return bool(DATE_LIKE.match(cells[0])) or all(_NUMERIC.fullmatch(cell) for cell in cells[:2])


def _is_units(row: list[str]) -> bool:
    cells = [cell for cell in row[len(row) > 1 :] if cell]
    bracketed = [cell for cell in cells if cell[0] in "[(" and cell[-1] in "])"]
    return bool(cells) and any(cell != "-" for cell in cells) and all(is_unit(c) or c in bracketed for c in cells)


def find_header(rows: Rows, known: Collection[str]) -> Header | None:
    """The row with the most `known` names, in lower case, or else the last one before the numbers begin."""
    cells = [row for _, row in rows]
    hits = [len({split_unit(cell, True)[0].lower() for cell in row} & set(known)) for row in cells]
    first_numbers = next((at for at, row in enumerate(cells) if _is_data(row)), len(cells))
    if max(hits[: first_numbers + 1], default=0):
        # Of equally good rows above the numbers, the earlier are titles. Without numbers, the later are data.
        best = [at for at, count in enumerate(hits[: first_numbers + 1]) if count == max(hits[: first_numbers + 1])]
        at = best[-1] if first_numbers < len(cells) and best[-1] < first_numbers else best[0]
        if (
            at < first_numbers - 2
            and first_numbers < len(cells)
            and _filled(cells[at]) < _filled(cells[first_numbers - 1])
        ):
            at = first_numbers - 1
    elif 0 < first_numbers < len(cells):
        at = first_numbers - 1 - (first_numbers > 1 and _is_units(cells[first_numbers - 1]))
    else:
        return None
    names, first_data = list(cells[at]), at + 1
    if first_data < len(cells) and not _is_data(cells[first_data]) and _is_units(cells[first_data]):
        for column, unit in enumerate(cells[first_data][: len(names)]):
            if is_unit(unit) or (column and unit):
                names[column] += f" [{unit.strip('[]() ')}]"
        first_data += 1
    widths = [_filled(row) for row in cells[first_data : first_data + 20]]
    fits = bool(widths) and max(widths) <= len(names)
    return Header(names, at, first_data, (fits, hits[at], _filled(names)))


def best_header(candidates: Iterable[tuple[str, Header | None]]) -> tuple[str, Header] | None:
    """Of the headers that each delimiter gives, the best, and the first among equals."""
    found = [(delimiter, header) for delimiter, header in candidates if header]
    return max(found, key=lambda pair: (pair[1].score[1], pair[1].score[0], pair[1].score[2]), default=None)
