"""Find the files of a public data set, and download those that are missing."""

import hashlib
import logging
import os
import sys
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from repsweep.errors import InputError

if TYPE_CHECKING:
    from rich.progress import Progress

ATTEMPTS = 3
TIMEOUT_SECONDS = 20


@dataclass(frozen=True)
class RemoteFile:
    """One file of a data set: its path within the set's folder, its address and its checksum."""

    name: str
    url: str
    sha256: str

    def is_in(self, folder: Path) -> bool:
        """Return whether the folder holds this file, intact."""
        path = folder / self.name
        return path.is_file() and hashlib.sha256(path.read_bytes()).hexdigest() == self.sha256


@dataclass(frozen=True)
class DataSet:
    """Public data at a pinned version. `terms` are shown with each download."""

    name: str
    credit: str
    files: tuple[RemoteFile, ...]
    terms: str = ""


def fetch(data_set: DataSet) -> Path:
    """Return the folder that holds the data set, after downloading what it lacks.

    It is looked for under `$REPSWEEP_DATA` first, which is never written to, and then in the user's cache.

    Raises:
        InputError: A file cannot be had. The message says which files to put where.
    """
    root = os.environ.get("REPSWEEP_DATA")
    if root and _is_provided(data_set, Path(root).expanduser() / data_set.name):
        return Path(root).expanduser() / data_set.name

    import pooch

    folder = Path(pooch.os_cache("repsweep")) / data_set.name
    missing = [file for file in data_set.files if not file.is_in(folder)]
    pooch.get_logger().setLevel(logging.WARNING)
    if missing and data_set.terms:
        print(data_set.terms, file=sys.stderr)
    while missing:
        reason = _download(missing[0], folder)
        if reason:
            raise InputError(
                f"Could not download {missing[0].name} of {data_set.name!r}: {reason}. "
                f"Run `repsweep data fetch {data_set.name}` with internet access, or do it by hand. "
                f"{_by_hand(missing, folder)}\n"
                f"A folder {data_set.name} with all its files, under $REPSWEEP_DATA, works too."
            )
        missing.pop(0)
    return folder


def _is_provided(data_set: DataSet, folder: Path) -> bool:
    """Return whether a folder of the user's holds the data set. One that holds only part of it is refused."""
    if not any((folder / file.name).exists() for file in data_set.files):
        return False
    wrong = [file for file in data_set.files if not file.is_in(folder)]
    if wrong:
        raise InputError(
            f"{folder}: files of {data_set.name!r} are missing or differ from the published ones. "
            f"(To use edited files, give their folder as `data`.) {_by_hand(wrong, folder)}"
        )
    return True


def _by_hand(files: list[RemoteFile], folder: Path) -> str:
    return f"Put these files into {folder}:" + "".join(f"\n  {file.name}  from  {file.url}" for file in files)


def _download(file: RemoteFile, folder: Path) -> str:
    """Download one file, which gets its name only once its checksum is right. Return why not, or ""."""
    import pooch
    import requests
    from rich.console import Console
    from rich.progress import BarColumn, DownloadColumn, Progress, TextColumn

    columns = TextColumn("{task.description}", markup=False), BarColumn(), DownloadColumn()
    for _ in range(ATTEMPTS):
        with Progress(*columns, console=Console(stderr=True), transient=True) as progress:
            try:
                path = folder / file.name
                pooch.retrieve(file.url, file.sha256, path.name, path.parent, downloader=_stream(progress, file))
            except ValueError:
                reason = "its checksum is wrong, so it was damaged on the way or changed at the source"
            except requests.exceptions.ChunkedEncodingError:
                reason = "the connection broke off"
            except requests.HTTPError as error:
                return f"the server answered {getattr(error.response, 'status_code', 'with an error')}"
            except requests.RequestException:
                return "the server cannot be reached"
            except OSError as error:
                return f"{folder} cannot be written to ({error.strerror})"
            else:
                progress.console.print(f"Downloaded {file.name}", markup=False, highlight=False)
                return ""
    return reason


def _stream(progress: "Progress", file: RemoteFile) -> Callable[[str, str, object], None]:
    """Make a downloader for pooch that draws a progress bar."""
    import requests

    def download(url: str, target: str, _pooch: object) -> None:
        with requests.get(url, stream=True, timeout=TIMEOUT_SECONDS) as response, open(target, "wb") as out:
            response.raise_for_status()
            bar = progress.add_task(file.name, total=int(response.headers.get("content-length", 0)) or None)
            for chunk in response.iter_content(1 << 16):
                out.write(chunk)
                progress.update(bar, completed=response.raw.tell())

    return download
