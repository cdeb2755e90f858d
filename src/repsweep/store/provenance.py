"""What a run's results were made from: the data, and the versions of the libraries."""

import json
from collections.abc import Mapping
from datetime import UTC, datetime
from typing import NamedTuple

from repsweep.data.inputs import START_TIME
from repsweep.store.layout import Attributes

_FIRST, _LATER = "versions", "later_versions"


class Installation(NamedTuple):
    """The libraries that a run was started or resumed with.

    Attributes:
        versions: The version of each library, by name.
        since: When the run was first resumed with them, in ISO format. Empty for those that it was started with.
        solved_before: How many cases had been solved by then.
    """

    versions: dict[str, str]
    since: str = ""
    solved_before: int = 0


def installations(attrs: Attributes) -> list[Installation]:
    """Return each installation that has written to a store, the earliest first."""
    later = [Installation(**entry) for entry in json.loads(attrs.get(_LATER, "[]"))]
    return [Installation(json.loads(attrs.get(_FIRST, "{}"))), *later]


def keep_versions(stored: Attributes, planned: Attributes, n_solved: int) -> Attributes:
    """Return the attributes for a resumed run, in which today's versions are added to the earlier ones.

    Args:
        stored: The store's attributes.
        planned: Those that the resumed study asks for. Its `versions` are today's.
        n_solved: How many cases the store holds.
    """
    if _FIRST not in stored or _FIRST not in planned:
        return planned
    history = installations(stored)
    today = json.loads(planned[_FIRST])
    if today != history[-1].versions:
        history.append(Installation(today, datetime.now(UTC).isoformat(timespec="seconds"), n_solved))
    kept = {**planned, _FIRST: stored[_FIRST]}
    if len(history) > 1:
        kept[_LATER] = json.dumps([installation._asdict() for installation in history[1:]])
    return kept


def data_changes(stored: Mapping[str, str], current: Mapping[str, str]) -> list[str]:
    """Describe how the data differ from those of a run, given `Inputs.checksums` of both. Empty if they do not."""
    changes = []
    parts = sorted((stored.keys() | current.keys()) - {START_TIME})
    changed = [part for part in parts if stored.get(part) != current.get(part)]
    if changed:
        changes.append(f"the data have changed ({', '.join(changed)})")
    # Release 0.1.0 did not record the start time, so its runs take that of their first resume.
    if START_TIME in stored and stored[START_TIME] != current[START_TIME]:
        changes.append(f"the data's start time was {stored[START_TIME]} and is now {current[START_TIME]}")
    return changes
