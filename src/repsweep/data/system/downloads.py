"""The layouts in which ENTSO-E and Renewables.ninja deliver their files."""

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
        names: What the file calls its area, the fullest name first.
        divisor: The capacity that output was simulated for.
    """

    column: int
    unit: str = ""
    names: tuple[str, ...] = ()
    divisor: float = 1.0


def zone_of(table: Table) -> str:
    """The time zone that a file's kind implies, or ""."""
    lowered = [heading.lower() for heading in table.header]
    return "UTC" if "renewables.ninja" in table.preamble.lower() or "local_time" in lowered else ""


def recognise(table: Table) -> Download | None:
    """The actual load of an ENTSO-E export, or the output of a Renewables.ninja point or country."""
    lowered = [heading.lower() for heading in table.header]
    for at, heading in enumerate(table.header):
        if match := _LOAD.fullmatch(heading):
            areas = set(table.texts(lowered.index("area"))) if "area" in lowered else {match[2] or ""}
            if len(areas) > 1:
                raise InputError(f"{table.origin} holds {len(areas)} areas. Download each into a file of its own.")
            area = areas.pop()
            short = re.fullmatch(r"(.*?)\s*\((.+)\)", area)
            return Download(at, match[1], (area, area.rpartition("|")[2], *(short.groups() if short else ())))
    if zone_of(table) and "electricity" in lowered:
        if not (capacity := _CAPACITY.search(table.preamble)) or not float(capacity[1]):
            raise InputError(
                f"{table.origin}: 'electricity' is in kW, and the # lines that give the capacity are gone. "
                "Download it again, or divide by the capacity and keep only that column and 'time'."
            )
        return Download(lowered.index("electricity"), divisor=float(capacity[1]))
    return Download(lowered.index("national")) if zone_of(table) and "national" in lowered else None
