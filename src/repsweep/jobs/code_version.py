"""Which code of repsweep a process runs, so that the results of two versions never mix in one sitting."""

import hashlib
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path

_PACKAGE = Path(__file__).parents[1]


def installed_code() -> str:
    """Return a digest of repsweep's source files as they are on disk now, wherever they are installed."""
    digest = hashlib.sha256()
    for path in sorted(_PACKAGE.rglob("*.py")):
        digest.update(path.relative_to(_PACKAGE).as_posix().encode() + b"\0" + path.read_bytes())
    return digest.hexdigest()[:10]


def describe_code() -> str:
    """Return the version and the digest, such as "0.2.0 (code 5f494a9b50)"."""
    try:
        number = version("repsweep")
    except PackageNotFoundError:
        number = "of an unknown version"
    return f"{number} (code {installed_code()})"


def same_code(description: str, other: str) -> bool:
    """Return whether two answers of `describe_code` name the same source files."""
    return description.rpartition("(")[2] == other.rpartition("(")[2]


def other_code_message(who: str, theirs: str, drivers: str) -> str:
    """Word the refusal of a worker or a solving process that has other code than the driver."""
    return (
        f"{who} has repsweep {theirs or '0.1.0'}, and the driver has {drivers}. Their results must not mix. "
        "Give every machine the same repsweep, and run or submit the study again: what was solved is stored."
    )
