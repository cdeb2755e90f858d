"""From the names in a study to a model class and its data."""

import hashlib
import inspect
import linecache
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

from repsweep.data.catalog import DATA_SETS, SYNTHETIC
from repsweep.data.download import fetch
from repsweep.data.inputs import Inputs
from repsweep.data.synthetic import synthetic_year
from repsweep.errors import InputError, RepsweepError, suggest
from repsweep.model.base import Model

BUILT_IN = {"europe": "repsweep.model.europe:Europe"}


@dataclass(frozen=True)
class ModelSource:
    """Where a model class comes from. A file's text travels with it, so workers need no shared disk."""

    name: str
    origin: str
    class_name: str
    text: str | None = None

    @classmethod
    def find(cls, name: str, folder: Path) -> "ModelSource":
        """Resolve a built-in name, `file.py:Class` or `package.module:Class`."""
        origin, _, class_name = BUILT_IN.get(name, name).rpartition(":")
        if not origin:
            raise InputError(
                f"there is no built-in model {name!r}. {suggest(name, BUILT_IN)} "
                "Name a model of your own as 'my_model.py:MyModel'."
            )
        if not origin.endswith(".py"):
            return cls(name, origin, class_name)
        path = folder / Path(origin).expanduser()
        try:
            return cls(name, str(path), class_name, decode_source(path.read_bytes()))
        except OSError as error:
            raise InputError(f"{path}: {error.strerror}. Paths are relative to the study file.") from None
        except (SyntaxError, UnicodeError):
            raise InputError(f"{path} is not UTF-8 text. Save it as UTF-8.") from None

    def load(self) -> type[Model]:
        """Import the class."""
        with self.blamed():
            module = import_module(self.origin) if self.text is None else _execute(self.origin, self.text)
        found = getattr(module, self.class_name, None)
        if not (inspect.isclass(found) and issubclass(found, Model)):
            models = [k for k, v in vars(module).items() if inspect.isclass(v) and Model in v.__mro__[1:]]
            hint = suggest(self.class_name, models) if models else "Derive it from repsweep.Model."
            raise InputError(f"{self.origin} has no model class {self.class_name!r}. {hint}")
        if inspect.isabstract(found):
            missing = ", ".join(sorted(found.__abstractmethods__))
            raise InputError(f"{self.origin}: {self.class_name} lacks these methods: {missing}. Add them.")
        return found

    def identity(self) -> dict[str, str]:
        """What must stay the same for results to be comparable."""
        model = self.load()
        versions = (str(vars(base)["version"]) for base in model.__mro__ if "version" in vars(base))
        identity = {
            "name": self.name if self.name in BUILT_IN else self.class_name,
            "version": ".".join(versions),
        }
        if self.name not in BUILT_IN:
            text = self.text or inspect.getsource(sys.modules[model.__module__])
            identity["code"] = hashlib.sha256(text.encode()).hexdigest()
        return identity

    @contextmanager
    def blamed(self) -> Iterator[None]:
        """Report an exception in the model's code by the line that raised it."""
        try:
            yield
        except (RepsweepError, MemoryError):
            raise
        except Exception as error:
            file = self.origin if self.text is not None else getattr(sys.modules.get(self.origin), "__file__", "")
            own = [frame for frame in traceback.extract_tb(error.__traceback__) if frame.filename == file]
            place = f"{file}, line {own[-1].lineno} ({own[-1].line})" if own else self.origin
            raise InputError(f"{place}: {type(error).__name__}: {error}") from error

    def read(self, data: str, folder: Path) -> Inputs:
        """The inputs that `data` names: a data set of the model, or a path."""
        model = self.load()()
        if data == SYNTHETIC and data in model.data_sets:
            return synthetic_year()
        named = data in model.data_sets and data in DATA_SETS
        path = fetch(DATA_SETS[data]) if named else folder / Path(data).expanduser()
        if not path.exists():
            hint = f" If you meant a data set: {suggest(data, model.data_sets)}" if model.data_sets else ""
            raise InputError(f"data = {data!r}: {path} does not exist. Paths are relative to the study file.{hint}")
        with self.blamed():
            inputs = model.read(path)
        if not isinstance(inputs, Inputs):
            raise InputError(f"{self.origin}: `read` must return repsweep.Inputs.")
        return inputs


@cache
def _execute(path: str, text: str) -> ModuleType:
    module = ModuleType(f"repsweep_model_{hashlib.sha256(text.encode()).hexdigest()[:12]}")
    module.__file__ = path
    sys.modules[module.__name__] = module
    linecache.cache[path] = (len(text), None, text.splitlines(keepends=True), path)
    exec(compile(text, path, "exec"), vars(module))
    return module
