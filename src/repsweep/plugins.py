"""Load the classes that a study names as `file.py:Class` or `package.module:Class`."""

import hashlib
import inspect
import linecache
import logging
import sys
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache
from importlib import import_module
from importlib.util import decode_source
from pathlib import Path
from types import ModuleType
from typing import Any, Self

from repsweep.errors import InputError, RepsweepError, suggest

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class Source:
    """Where a class comes from. A file's text travels with it, so workers need no shared disk.

    Attributes:
        name: What the study calls it.
        origin: The file's path, or the module's name.
        text: The file's code. None for a module.
    """

    name: str
    origin: str
    class_name: str
    text: str | None = None

    @classmethod
    def at(cls, name: str, address: str, folder: Path) -> Self:
        """Find the class at an address. `name` is what the study calls it."""
        origin, _, class_name = address.rpartition(":")
        if not origin.endswith(".py"):
            return cls(name, origin, class_name)
        path = folder / Path(origin).expanduser()
        try:
            return cls(name, str(path), class_name, decode_source(path.read_bytes()))
        except OSError as error:
            raise InputError(f"{path}: {error.strerror}. Paths are relative to the study file.") from None
        except (SyntaxError, UnicodeError):
            raise InputError(f"{path} is not UTF-8 text. Save it as UTF-8.") from None

    def module(self, afresh: bool = False) -> ModuleType:
        """Import the file or the module. With `afresh`, a file runs again even if its text is the same."""
        with self.blamed():
            if self.text is None:
                return import_module(self.origin)
            return (_execute.__wrapped__ if afresh else _execute)(self.origin, self.text)

    def subclass_of(self, base: type) -> Any:
        """Import the class."""
        module = self.module()
        found = getattr(module, self.class_name, None)
        if not (inspect.isclass(found) and issubclass(found, base)):
            classes = {name: value for name, value in vars(module).items() if inspect.isclass(value)}
            subclasses = [name for name, value in classes.items() if base in value.__mro__[1:]]
            hint = suggest(self.class_name, subclasses) if subclasses else f"Derive it from repsweep.{base.__name__}."
            raise InputError(f"{self.origin} has no {base.__name__.lower()} class {self.class_name!r}. {hint}")
        if inspect.isabstract(found):
            missing = ", ".join(sorted(vars(found)["__abstractmethods__"]))
            raise InputError(f"{self.origin}: {self.class_name} lacks these methods: {missing}. Add them.")
        return found

    @contextmanager
    def blamed(self) -> Iterator[None]:
        """Turn an exception in the class's code into an `InputError` that names the line which raised it."""
        try:
            yield
        except (RepsweepError, MemoryError):
            raise
        except Exception as error:
            logger.debug("The code of %s raised an exception.", self.name, exc_info=error)
            file = self.origin if self.text is not None else getattr(sys.modules.get(self.origin), "__file__", "")
            frames = [frame for frame in traceback.extract_tb(error.__traceback__) if frame.filename == file]
            place = f"{file}, line {frames[-1].lineno} ({frames[-1].line})" if frames else self.origin
            if isinstance(error, SyntaxError) and error.filename == file:
                place = f"{file}, line {error.lineno} ({(error.text or '').strip()})"
            raise InputError(f"{place}: {type(error).__name__}: {error}") from error


@cache
def _execute(path: str, text: str) -> ModuleType:
    """Run a file's text as a module, so that tracebacks show its lines even where the file is absent."""
    module = ModuleType(f"repsweep_plugin_{hashlib.sha256(text.encode()).hexdigest()[:12]}")
    module.__file__ = path
    sys.modules[module.__name__] = module
    linecache.cache[path] = (len(text), None, text.splitlines(keepends=True), path)
    exec(compile(text, path, "exec"), vars(module))
    return module
