"""Resolve values that a study gives by name or pattern, such as `c_inv."WIND_*" = 1200`."""

from collections.abc import Collection, Mapping
from fnmatch import fnmatchcase

from repsweep.errors import InputError, suggest


def by_name(what: str, table: Mapping[str, float], names: Collection[str], words: bool = False) -> dict[str, float]:
    """Return the value for each name that a key matches. Where several do, the most specific key wins.

    Args:
        what: The table's name, for errors.
        table: Keys may have the wildcards * and ?.
        names: What they may match.
        words: Whether one word of a name is enough to match it.

    >>> by_name("cost", {"PV_*": 1, "PV_ROOF": 2}, ["PV_ROOF", "PV_FARM", "WIND"])
    {'PV_ROOF': 2, 'PV_FARM': 1}

    Raises:
        InputError: A key matches nothing.
    """

    def specificity(key: str) -> tuple[bool, int, str]:
        letters = sum(character not in "*?" for character in key)
        return key in names, letters, key

    values: dict[str, float] = {}
    for key in sorted(table, key=specificity):
        matches = [name for name in names if name == key or fnmatchcase(name, key) or (words and key in name.split())]
        if not matches:
            raise InputError(f"{what}.{key} matches nothing in the data. {suggest(key, names)}")
        values |= dict.fromkeys(matches, table[key])
    return values
