"""Freeze a study's files at `submit`, so that its jobs solve what was submitted, whatever the user edits meanwhile.

The files are copied to `RUN/slurm/study`, each under its whole path, so that relative paths lead where they did. A new
process then plans the study from the copies, as a driver will. That shows whether they are complete, and which
originals are read all the same, such as those that a model's code opens by an absolute path. These are watched: once
one has changed, nothing more is stored, and the run stops with the file's name.
"""

import hashlib
import json
import logging
import os
import shutil
import subprocess
import sys
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import replace
from pathlib import Path, PosixPath
from typing import Self

from repsweep.errors import RepsweepError
from repsweep.jobs import files
from repsweep.jobs.slurm import study_files
from repsweep.jobs.slurm.order import Order
from repsweep.jobs.slurm.study_files import Recording
from repsweep.store.layout import STORE_NAME
from repsweep.sweep.planning.plan import make_plan
from repsweep.sweep.study.study import Study

logger = logging.getLogger(__name__)

_COPIES = "study"
_INDEX = "copies.json"
"""Lies among the copies, and has the size of each by its original's path."""
_MOST_BYTES = 10e9
"""A study whose files are larger than this is watched, and not copied."""
_MOST_SPARE_BYTES, _MOST_SPARE_FILES = 1e9, 2000
"""The limits for files that are copied only in case some scenario needs them."""
_MOST_HASHED_BYTES = 100e6
_MOST_NAMED = 5

Stamp = tuple[int, int, str]
"""A file's size, its time of change in nanoseconds, and the digest of its content, or "" if it is large."""


class _FrozenPath(PosixPath):
    """A path among the copies. Joined with an absolute path, it leads to the copy of that too, if there is one.

    Every path in a study is resolved as `folder / path`, so this serves them all, and the study's tables, which
    identify its cases, stay as the user wrote them.
    """

    def __truediv__(self, other: str | os.PathLike[str]) -> Self:
        if os.path.isabs(other):
            roots = [parent for parent in (self, *self.parents) if parent.parts[-2:] == ("slurm", _COPIES)]
            for root in roots:
                copy = root.joinpath(os.path.abspath(other).lstrip("/"))
                if copy.exists():
                    return copy
        return self.joinpath(other)


def _copies_folder(run: Path) -> Path:
    return files.slurm_folder(run) / _COPIES


def _copy_of(path: Path, run: Path) -> Path:
    return _copies_folder(run) / os.path.abspath(path).lstrip("/")


def submitted_study(order: Order, run: Path) -> Study:
    """Return the study of an order, which reads the copies of its files if they were frozen."""
    folder = _FrozenPath(_copy_of(Path(order.folder), run)) if order.is_frozen else Path(order.folder)
    return Study(order.tables, folder, order.name)


def remove_copies(run: Path) -> None:
    """Remove a run's frozen files. What a model has written beside them, or added to them, is the user's and stays."""
    index = _copies_folder(run) / _INDEX
    for original, size in files.read_json(index).items():
        with suppress(OSError):
            copy = _copy_of(Path(original), run)
            if copy.stat().st_size <= size:
                copy.unlink()
    index.unlink(missing_ok=True)
    for folder, _, _ in os.walk(_copies_folder(run), topdown=False):
        if os.path.basename(folder) == "__pycache__":
            shutil.rmtree(folder, ignore_errors=True)
        with suppress(OSError):
            os.rmdir(folder)


def freeze(order: Order, run: Path, recording: Recording) -> tuple[Order, list[str]]:
    """Copy a study's files, and return its order with what the jobs need to know, and notes for the user.

    Args:
        order: Of the study.
        run: The run's folder, absolute. Its store has been made from the study just now.
        recording: Of this process, while it read and planned the study.
    """
    folder = Path(os.path.abspath(order.folder))
    texts = set(study_files.texts_in({name: table for name, table in order.tables.items() if name != "slurm"}))
    named = study_files.named_paths(texts, folder)
    opened = recording.inputs(folder, run)
    code = {path for path in named | opened if path.suffix == ".py" and path.is_file()}
    in_code = study_files.named_paths(study_files.texts_in_code(code), folder)
    # Whether these are read cannot be heard, or not yet: they may be for a later scenario.
    maybe_read = {path for path in named if path.is_file()}
    maybe_read |= {path for path in in_code if path.suffix in study_files.NATIVE_SUFFIXES and path.is_file()}
    needed = opened | maybe_read
    # Code has many texts, such as "/" and "..", that only happen to name a folder.
    folders = {path for path in named | {path for path in in_code if path.is_relative_to(folder)} if path.is_dir()}

    try:
        spare = _spare_files(folder, run, folders, in_code, opened if code else ())
        _copy(needed, spare, {folder, *folders}, run)
        read = _rehearse(replace(order, is_frozen=True), run)
    except (OSError, RepsweepError) as error:
        remove_copies(run)
        is_frozen, unfrozen = False, needed
        notes = [f"The study's files could not be frozen: {error}"]
    else:
        is_frozen, notes = True, []
        unfrozen = {path for path in read if not path.is_relative_to(_copies_folder(run))}
        unfrozen |= {path for path in maybe_read if _copy_of(path, run) not in read}
        for path in opened - maybe_read:
            if path in read and _copy_of(path, run) not in read:
                _copy_of(path, run).unlink()
    if code:
        unfrozen |= {variant for path in unfrozen for variant in study_files.variants(path, texts)}
    unfrozen |= study_files.named_modules(texts)
    if unfrozen:
        notes.append(f"The jobs read {_listed(unfrozen)} in place. A change there stops the run.")
    watched = {str(path): _stamp(path) for path in sorted(unfrozen)}
    return replace(order, is_frozen=is_frozen, watched=watched), notes


def _listed(paths: Iterable[Path]) -> str:
    names = sorted(map(str, paths))
    if len(names) > _MOST_NAMED:
        return f"{len(names)} files under {os.path.commonpath(names)}"
    return ", ".join(names)


def _spare_files(folder: Path, run: Path, folders: set[Path], in_code: set[Path], read: Iterable[Path]) -> set[Path]:
    """Return the files that a scenario may need, though planning did not.

    Args:
        folder, run: The study's folder and the run's.
        folders: Are copied whole.
        in_code: The paths in the user's code.
        read: Files whose neighbours are copied.
    """
    groups = [[path] for path in sorted(in_code) if path.is_file()]
    groups += [study_files.neighbours(path) for path in sorted(read)]
    for path in sorted(folders):
        if folder.is_relative_to(path):
            # The study's own folder may be the user's home, so only what is plainly data is taken from it.
            groups.append([file for file in path.iterdir() if file.suffix in study_files.NATIVE_SUFFIXES])
        else:
            groups.append(_files_under(path, run))
    spare: set[Path] = set()
    n_bytes = 0
    for group in groups:
        new = {path for path in set(group) - spare if study_files.is_users_file(path, folder, run)}
        new = {path for path in new if os.access(path, os.R_OK) and not path.is_relative_to(_copies_folder(run))}
        new_bytes = sum(path.stat().st_size for path in new)
        if len(spare) + len(new) <= _MOST_SPARE_FILES and n_bytes + new_bytes <= _MOST_SPARE_BYTES:
            spare |= new
            n_bytes += new_bytes
    return spare


def _files_under(folder: Path, run: Path) -> list[Path]:
    """Return the files in a folder at any depth, but for those of runs. It stops once there are too many to copy."""
    found: list[Path] = []
    for parent, subfolders, names in os.walk(folder, followlinks=True):
        if Path(parent) == run or STORE_NAME in subfolders:
            subfolders.clear()
            continue
        subfolders[:] = [name for name in subfolders if not name.startswith(".")]
        found += [Path(parent, name) for name in names]
        if len(found) > _MOST_SPARE_FILES:
            break
    return found


def _copy(needed: set[Path], spare: set[Path], folders: set[Path], run: Path) -> None:
    n_bytes = sum(path.stat().st_size for path in needed)
    if n_bytes > _MOST_BYTES:
        raise RepsweepError(f"they take {n_bytes / 1e9:.0f} GB, and the limit is {_MOST_BYTES / 1e9:.0f}.")
    remove_copies(run)
    _copies_folder(run).mkdir(mode=0o700, exist_ok=True)  # The originals may lie where others cannot look.
    files.write_json(_copies_folder(run) / _INDEX, {str(path): path.stat().st_size for path in needed | spare})
    for folder in folders:
        _copy_of(folder, run).mkdir(parents=True, exist_ok=True)
    for path in sorted(needed | spare):
        logger.debug("Freezing %s", path)
        _copy_of(path, run).parent.mkdir(parents=True, exist_ok=True)
        shutil.copyfile(path, _copy_of(path, run))
    logger.info("Froze %d files in %s", len(needed | spare), _copies_folder(run))


def _rehearse(order: Order, run: Path) -> set[Path]:
    """Plan an order's study in a new process, which has nothing cached, and return the user's files that it read."""
    order.write(run)
    command = [sys.executable, "-P", "-m", __name__, str(run)]
    done = subprocess.run(command, stdin=subprocess.DEVNULL, capture_output=True, text=True, errors="replace")
    if done.returncode:
        raise RepsweepError(f"their copies do not give the same study. {done.stderr.strip()[-1000:]}")
    return {Path(path) for path in json.loads(done.stdout.splitlines()[-1])}


def _print_files_read(run: Path) -> None:
    """The other side of `_rehearse`. Planning refuses a model or data that differ from those of the run's store."""
    order = Order.read(run)
    try:
        with study_files.recording_files() as recording:
            plan = make_plan(submitted_study(order, run), run)
    except RepsweepError as error:
        sys.exit(str(error))
    if plan.layout.sizes != plan.stored_sizes:
        sys.exit("They give other cases.")
    read = recording.inputs(Path(os.path.abspath(order.folder)), run)
    print("\n" + json.dumps([str(path) for path in read]))


def _stamp(path: Path) -> Stamp:
    status = path.stat()
    if status.st_size > _MOST_HASHED_BYTES:
        return status.st_size, status.st_mtime_ns, ""
    return status.st_size, status.st_mtime_ns, hashlib.sha256(path.read_bytes()).hexdigest()


class WatchedFiles:
    """The files of a submitted study that could not be frozen, with their stamps from then."""

    def __init__(self, stamps: Mapping[str, Stamp]) -> None:
        self._stamps = {Path(path): stamp for path, stamp in stamps.items()}

    def check(self) -> None:
        """Raise `RepsweepError` if any has changed. One that was only saved again has not."""
        changed = [path for path in self._stamps if self._has_changed(path)]
        if changed:
            raise RepsweepError(
                f"{', '.join(map(str, changed[:_MOST_NAMED]))} changed after the study was submitted. Nothing that "
                "was solved since is stored. Undo the change and submit again, or start a new run with -o."
            )

    def _has_changed(self, path: Path) -> bool:
        size, time_of_change, digest = self._stamps[path]
        try:
            status = path.stat()
        except FileNotFoundError:
            return True
        if (status.st_size, status.st_mtime_ns) == (size, time_of_change):
            return False
        stamp = _stamp(path)
        if not digest or stamp[2] != digest:
            return True
        self._stamps[path] = stamp
        return False


if __name__ == "__main__":
    _print_files_read(Path(sys.argv[1]))
