"""Recognise the layouts in which ENTSO-E and Renewables.ninja deliver their files."""

import re
from typing import NamedTuple

from repsweep.data.tables.table import Table
from repsweep.errors import InputError

_LOAD = re.compile(r"actual total load\s*[\[(](\w+)[\])](?:\s*-\s*(.+))?", re.IGNORECASE)
_CAPACITY = re.compile(r"\bcapacity\W{1,8}?(\d[\d.eE+]*)")
HEADINGS = ("local_time", "electricity", "national", "area")


class Download(NamedTuple):
    """The one column of a file that matters.

    Attributes:
        column, unit: Its position, and the unit in its heading.
        names: What the file calls its area, the fullest name first.
        capacity: The capacity that output was simulated for.
    """

    column: int
    unit: str = ""
    names: tuple[str, ...] = ()
    capacity: float = 1.0


def is_ninja(table: Table) -> bool:
    """Return whether a table is laid out like those of Renewables.ninja, whose column `time` is in UTC."""
    return "renewables.ninja" in table.preamble.lower() or "local_time" in map(str.lower, table.header)


def recognise(table: Table) -> Download | None:
    """Find the actual load of an ENTSO-E export, or the output of a Renewables.ninja point or country."""
    headings = [heading.lower() for heading in table.header]
    for column, heading in enumerate(table.header):
        load = _LOAD.fullmatch(heading)
        if load:
            areas = set(table.texts(headings.index("area"))) if "area" in headings else {load[2] or ""}
            if len(areas) > 1:
                raise InputError(f"{table.origin} holds {len(areas)} areas. Download each into a file of its own.")
            return Download(column, load[1], _names_of(areas.pop()))
    if not is_ninja(table):
        return None
    if "electricity" in headings:
        capacity = _CAPACITY.search(table.preamble)
        if not capacity or not float(capacity[1]):
            raise InputError(
                f"{table.origin}: 'electricity' is in kW, and the # lines that give the capacity are gone. "
                "Download it again, or divide by the capacity and keep only that column and 'time'."
            )
        return Download(headings.index("electricity"), capacity=float(capacity[1]))
    return Download(headings.index("national")) if "national" in headings else None


def _names_of(area: str) -> tuple[str, ...]:
    """List the names in an area such as "BZN|DE-LU" or "Germany (DE)"."""
    with_code = re.fullmatch(r"(.*?)\s*\((.+)\)", area)
    return area, area.rpartition("|")[2], *(with_code.groups() if with_code else ())
