"""Find the files that a study depends on, whatever its model.

A study's tables name some. The others are found by listening to Python while the study is read and planned, as a
user's code may open what it likes. Libraries written in C open files unheard, so the texts in that code count too.
"""

import ast
import os
import re
import sys
import sysconfig
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from functools import cache
from importlib.util import source_from_cache
from pathlib import Path

from repsweep.jobs import files
from repsweep.store.layout import STORE_NAME

NATIVE_SUFFIXES = (".nc", ".nc4", ".h5", ".hdf5", ".parquet", ".feather", ".xlsx", ".xls", ".ods", ".sqlite", ".db")
"""Of the formats that libraries may read without Python's `open`."""
_SYSTEM_FOLDERS = ("/proc", "/sys", "/dev", "/etc", "/usr/lib", "/usr/share", sysconfig.get_path("stdlib"))
_LIBRARY_PART = re.compile(
    r"(site|dist)-packages|Caches|\.(cache|config|dask|git|matplotlib|pyomo)|.*\.(dist-info|egg-info|nbi|nbc)"
)
"""Matches the names of the folders and files in which libraries keep their code, settings and caches."""


@dataclass(eq=False)
class Recording:
    """The paths that this process has opened, made absolute."""

    read: set[Path] = field(default_factory=set)
    written: set[Path] = field(default_factory=set)

    def forget(self, *paths: str | Path | None) -> None:
        """Leave out files that were read, but that no job will read."""
        self.read -= {Path(os.path.abspath(path)) for path in paths if path}

    def inputs(self, folder: Path, run: Path) -> set[Path]:
        """Return those that were only read, and are the user's. The arguments are those of `is_users_file`."""
        sources = {_source_of(path) for path in self.read - self.written}
        return {path for path in sources if is_users_file(path, folder, run)}


_recordings: list[Recording] = []


@contextmanager
def recording_files() -> Iterator[Recording]:
    """Record the files that Python opens meanwhile, in any thread."""
    _listen()
    recording = Recording()
    _recordings.append(recording)
    try:
        yield recording
    finally:
        _recordings.remove(recording)


@cache  # A hook stays for good, so there is only ever one.
def _listen() -> None:
    def hook(event: str, arguments: tuple[object, ...]) -> None:
        if event != "open" or not _recordings:
            return
        name, _, flags = arguments
        if isinstance(name, str | bytes | os.PathLike) and isinstance(flags, int):
            with suppress(OSError):  # The current folder may be gone.
                path = Path(os.path.abspath(os.fsdecode(name)))
                for recording in _recordings:
                    (recording.written if flags & (os.O_WRONLY | os.O_RDWR) else recording.read).add(path)

    sys.addaudithook(hook)


def _source_of(path: Path) -> Path:
    """Return the module's file for one of its compiled copies, and any other path as it is."""
    if path.suffix == ".pyc":
        with suppress(ValueError):
            return Path(source_from_cache(str(path)))
    return path


def is_users_file(path: Path, folder: Path, run: Path) -> bool:
    """Return whether a path is a file, and not one of the system, of a library or of the run itself.

    Args:
        path: Absolute.
        folder: The study's. No folder that holds it is taken for one of the system or of a library.
        run: The run's folder, absolute.
    """
    own_folders = (Path(__file__).parents[2], run / STORE_NAME, files.logs_folder(run))
    system_folders = [Path(other) for other in _SYSTEM_FOLDERS if not folder.is_relative_to(other)]
    if any(path.is_relative_to(other) for other in (*system_folders, *own_folders)):
        return False
    if path.parent == files.slurm_folder(run) or path == files.progress_path(run) or path.suffix == ".lock":
        return False
    is_copy = path.is_relative_to(files.slurm_folder(run))
    own_parts = path.relative_to(os.path.commonpath([path, folder])).parts
    if not is_copy and any(_LIBRARY_PART.fullmatch(part) for part in own_parts):
        return False
    return os.path.isfile(path)


def texts_in(value: object) -> Iterator[str]:
    """Yield every text among the values of some tables, however deep."""
    if isinstance(value, str):
        yield value
    elif isinstance(value, Mapping | list | tuple):
        for item in value.values() if isinstance(value, Mapping) else value:
            yield from texts_in(item)


def texts_in_code(paths: Iterable[Path]) -> Iterator[str]:
    """Yield every text that stands in those of the files that are Python."""
    for path in paths:
        if path.suffix == ".py":
            with suppress(SyntaxError, ValueError):
                nodes = ast.walk(ast.parse(path.read_bytes()))
                yield from (n.value for n in nodes if isinstance(n, ast.Constant) and isinstance(n.value, str))


def named_paths(texts: Iterable[str], folder: Path) -> set[Path]:
    """Return the files and folders that texts name, relative to a folder. "model.py:build" names its file."""
    names = {name for text in texts for name in (text, text.rpartition(":")[0]) if name.strip()}
    paths = {os.path.join(folder, os.path.expanduser(name)) for name in names if "\0" not in name}
    return {Path(os.path.abspath(path)) for path in paths if os.path.isfile(path) or os.path.isdir(path)}


def named_modules(texts: Iterable[str]) -> set[Path]:
    """Return the files of the imported modules that texts name as "package.module:Name"."""
    modules = (sys.modules.get(text.rpartition(":")[0]) for text in texts)
    return {Path(file) for module in modules if (file := getattr(module, "__file__", None))}


def neighbours(path: Path) -> list[Path]:
    """Return the files of the same type beside a file. Other scenarios may read those in its place."""
    with suppress(OSError):
        return [other for other in path.parent.iterdir() if other.suffix == path.suffix and other.is_file()]
    return []


def variants(path: Path, texts: Iterable[str]) -> list[Path]:
    """Return the neighbours whose names differ from a file's only in numbers, or in words that the study has."""
    words = sorted({re.escape(text) for text in texts if text}, key=len, reverse=True)
    changeable = re.compile("|".join([*words, r"\d+"]))
    return [other for other in neighbours(path) if changeable.sub("*", other.stem) == changeable.sub("*", path.stem)]
