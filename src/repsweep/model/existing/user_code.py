"""Call a function in the user's own file."""

import contextlib
import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from repsweep.errors import InputError, suggest
from repsweep.plugins import Source


@contextlib.contextmanager
def function_of(source: Source, folder: Path) -> Iterator[Callable[..., Any]]:
    """Yield a function, and blame its file for what goes wrong meanwhile.

    Its file runs afresh each time, so that no call can change the data of the next. It runs as a script would: in the
    study's folder, and able to import the files beside it.
    """
    beside = [] if source.text is None else [str(Path(source.origin).parent)]
    sys.path[:0] = beside
    try:
        with contextlib.chdir(folder), source.blamed():
            module = source.module(afresh=True)
            function = getattr(module, source.class_name, None)
            if not callable(function):
                own = [name for name, one in vars(module).items() if getattr(one, "__module__", "") == module.__name__]
                hint = suggest(source.class_name, own) if own else "Define it."
                raise InputError(f"{source.origin} has no function {source.class_name!r}. {hint}")
            yield function
    except SystemExit:
        raise InputError(f'{source.origin} exits as it runs. Put that part under if __name__ == "__main__":') from None
    finally:
        for path in beside:
            sys.path.remove(path)
