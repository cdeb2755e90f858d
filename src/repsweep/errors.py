"""The errors that a user can cause, and the wording they share."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager
from difflib import get_close_matches

_MOST_SHOWN = 40

Attempt = Callable[[], AbstractContextManager[None]]
"""What `gathering` yields: `with attempt():` notes the faults of its block, and goes on after it."""


class RepsweepError(Exception):
    """A failure that its message explains in full, so that commands show no traceback for it."""


class InputError(RepsweepError):
    """Faults in a study, its data or its model, all found before anything was solved."""

    def __init__(self, *faults: str) -> None:
        super().__init__(*faults)
        self.faults = faults

    def __str__(self) -> str:
        if len(self.faults) == 1:
            return self.faults[0]
        shown = list(self.faults[:_MOST_SHOWN])
        if len(self.faults) > _MOST_SHOWN:
            shown.append("…")
        return f"{len(self.faults)} faults:\n" + "\n".join(f"  - {fault}" for fault in shown)


@contextmanager
def gathering() -> Iterator[Attempt]:
    """Collect the `InputError` of every block that runs `with attempt():`, and raise them as one at the end.

    An error outside such a block ends the work at once, and is raised with those collected so far.
    """
    faults: dict[str, None] = {}

    @contextmanager
    def attempt() -> Iterator[None]:
        try:
            yield
        except InputError as error:
            faults.update(dict.fromkeys(error.faults))

    with attempt():
        yield attempt
    if faults:
        raise InputError(*faults)


def suggest(name: str, known: Iterable[str]) -> str:
    """Name the nearest known word, or all of them when none is near.

    >>> suggest("wnd_cost", ["wind_cost", "solar_cost"])
    "Did you mean 'wind_cost'?"
    >>> suggest("x", ["ward", "given"])
    'Choose from: given, ward.'
    """
    words = sorted(known)
    lowered = {word.lower(): word for word in words}
    near = get_close_matches(name.lower(), lowered, n=1)
    if near:
        return f"Did you mean {lowered[near[0]]!r}?"
    return f"Choose from: {', '.join(words)}." if words else "Remove it."
