"""Find a table's header among its first rows."""

import re
from collections.abc import Collection
from typing import NamedTuple

from repsweep.data.tables.headings import says_end, says_local, words_of, zone_in
from repsweep.data.tables.stamps import DATE_LIKE
from repsweep.data.tables.table import GAPS, is_unit, split_unit
from repsweep.data.text import Rows

_NUMERIC = re.compile(r"[-+\N{MINUS SIGN}]?[.,]?\d[\d.,' \u00a0\u202f]*([eE][-+]?\d+)?%?")
Row = list[str]


class Score(NamedTuple):
    """How sure a header is. Of the headers that different delimiters give, the highest is taken.

    Attributes:
        known_names: How many of its names were expected.
        fits: Whether the rows below it are no wider.
        width: Its columns, up to the last that has a name.
    """

    known_names: int
    fits: bool
    width: int


class Header(NamedTuple):
    """A table's header.

    Attributes:
        names: The headings, with the units that stood in a row of their own.
        position, first_data: Of its row, and of the first row of data, among the rows searched.
        is_stacked: Whether it has several rows of names, so that `names` are not the whole of it.
    """

    names: Row
    position: int
    first_data: int
    score: Score
    is_stacked: bool = False


def find_header(numbered_rows: Rows, known: Collection[str], is_series: bool = False) -> Header | None:
    """Find the row with the most `known` names, or else the last one before the numbers begin.

    Args:
        numbered_rows: The table's first rows.
        known: Names that the header may have, in lower case.
        is_series: Whether all rows of data are numbers, so that text below the header must belong to it.
    """
    rows = [row for _, row in numbered_rows]
    first_numbers = next((index for index, row in enumerate(rows) if _is_data(row)), len(rows))
    has_index_row = is_series and _is_index_row(rows, first_numbers)
    hits = [len({split_unit(cell, True, known)[0].lower() for cell in row} & set(known)) for row in rows]
    if has_index_row:
        position: int | None = _names_among_levels(rows, hits, first_numbers - 1)
    else:
        position = _likeliest_row(rows, hits, first_numbers)
    if position is None:
        return None

    names, first_data, is_stacked = list(rows[position]), position + 1, False
    if first_data < len(rows) and not _is_data(rows[first_data]) and _is_units(rows[first_data]):
        _add_units(names, rows[first_data])
        first_data += 1
    elif is_series and position > 0 and _width(rows[position - 1]) == _width(names) and _is_units(rows[position - 1]):
        _add_units(names, [cell if is_unit(cell) else "" for cell in rows[position - 1]])
    if is_series and first_data < first_numbers < len(rows):
        levels = rows[first_data : first_numbers - has_index_row]
        if (has_index_row or DATE_LIKE.match(rows[first_numbers][0])) and all(map(_is_level, levels)):
            is_stacked = not all(_merge_level(names, level) for level in levels)
            names[0] = rows[first_numbers - 1][0] if has_index_row else names[0]
            first_data = first_numbers

    widths = [_width(row) for row in rows[first_data : first_data + 20]]
    fits = bool(widths) and max(widths) <= len(names)
    return Header(names, position, first_data, Score(hits[position], fits, _width(names)), is_stacked)


def _likeliest_row(rows: list[Row], hits: list[int], first_numbers: int) -> int | None:
    """Return the position of the header, given how many known names each row has."""
    has_numbers = first_numbers < len(rows)
    hits = hits[: first_numbers + 1]
    if not any(hits):
        if not has_numbers or first_numbers == 0:
            return None
        has_units = first_numbers > 1 and _is_units(rows[first_numbers - 1])
        return first_numbers - 1 - has_units
    # Of equally good rows above the numbers, the earlier are titles. Without numbers, the later are data.
    best = [index for index, count in enumerate(hits) if count == max(hits)]
    position = best[-1] if has_numbers and best[-1] < first_numbers else best[0]
    is_title = has_numbers and position < first_numbers - 2 and _width(rows[position]) < _width(rows[first_numbers - 1])
    return first_numbers - 1 if is_title else position


def _is_index_row(rows: list[Row], first_numbers: int) -> bool:
    """Return whether the row above the numbers names only the time, as pandas writes it below stacked headings."""
    if not 2 <= first_numbers < len(rows):
        return False
    above, row, numbers = rows[first_numbers - 2 : first_numbers + 1]
    return _width(row) == 1 and len(row) == _width(above) == len(numbers) > 1 and _is_level([*row[:1], *above[1:]])


def _names_among_levels(rows: list[Row], hits: list[int], index_row: int) -> int:
    """Return which of the stacked rows above `index_row` holds the columns' names."""
    top = index_row - 1
    while top > 0 and _width(rows[top - 1]) == _width(rows[top]):
        top -= 1
    return max(range(top, index_row), key=lambda row: (hits[row], not _is_units(rows[row]), len(set(rows[row]))))


def _width(row: Row) -> int:
    """Count the cells up to the last that is filled."""
    return max((position + 1 for position, cell in enumerate(row) if cell), default=0)


def _is_data(row: Row) -> bool:
    cells = [cell for cell in row if cell]
    return bool(DATE_LIKE.match(cells[0])) or all(_NUMERIC.fullmatch(cell) for cell in cells[:2])


def _is_level(row: Row) -> bool:
    """Return whether a row could be one of several rows of headings: words, and no numbers or gaps."""
    return len(row) > 1 and not any(_NUMERIC.fullmatch(cell) or cell.lower() in GAPS for cell in row[1 : _width(row)])


def _is_units(row: Row) -> bool:
    # The first cell stands under the time, or says "unit".
    cells = [cell for cell in (row[1:] if len(row) > 1 else row) if cell]
    all_units = all(is_unit(cell) or (cell[0] in "[(" and cell[-1] in "])") for cell in cells)
    return all_units and any(cell != "-" for cell in cells)


def _speaks_of_the_clock(cell: str) -> bool:
    try:
        return says_end(cell) or says_local(cell) or zone_in(cell) is not None or "cst" in words_of(cell)
    except ValueError:
        return True


def _add_units(names: Row, units: Row) -> None:
    for column, unit in enumerate(units[: len(names)]):
        if is_unit(unit) or (unit and column > 0) or _speaks_of_the_clock(unit):
            names[column] += f" [{unit.strip('[]() ')}]"


def _merge_level(names: Row, level: Row) -> bool:
    """Add a further row's units to the names. Return whether that is all by which its columns differ."""
    split = [("", cell) if is_unit(cell) else split_unit(cell) for cell in level[1 : _width(level)]]
    _add_units(names, [level[0], *(unit for _, unit in split)])
    return len({name.lower() for name, _ in split}) <= 1
