"""Arguments that several commands share."""

import tomllib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any

import typer

from repsweep.errors import InputError

StudyFile = Annotated[Path, typer.Argument(metavar="STUDY", help="The study file.", show_default=False)]
Run = Annotated[Path, typer.Argument(metavar="RUN", help="The run's folder.", show_default=False)]
Out = Annotated[
    Path | None, typer.Option("--out", "-o", metavar="RUN", help="The run's folder. By default runs/<study>.")
]
Workers = Annotated[
    int | None,
    typer.Option(min=1, help="Cases to solve at a time. By default as many as the machine allows."),
]
RetryFailed = Annotated[bool, typer.Option("--retry-failed", help="Try failed cases again.")]
Tolerance = Annotated[str, typer.Option(metavar="FRACTION", help="The deviation to stay under: 0.05, or 5%.")]
Reference = Annotated[
    list[str] | None,
    typer.Option(metavar="OPTION=VALUE", help="Compare with this timeline, such as n_periods=100. May be repeated."),
]
Thresholds = Annotated[
    list[str] | None,
    typer.Option("--threshold", metavar="QUANTITY=VALUE", help="From where a region counts, such as wind=0.4."),
]


def fraction(text: str) -> float:
    """Read a tolerance that is written as a fraction or in per cent."""
    try:
        value = float(text.strip().removesuffix("%")) / (100 if text.strip().endswith("%") else 1)
    except ValueError:
        raise InputError(f"--tolerance {text}: write it as 0.05 or as 5%.") from None
    if value >= 1 and "%" not in text:
        raise InputError(f"--tolerance {text} would be {100 * value:g} %. Write {text}% or {value / 100:g}.")
    return value


def pairs(given: list[str] | None, numbers: bool = False) -> dict[str, Any] | None:
    """Read NAME=VALUE arguments, with values typed as in a study file."""
    found = {}
    for pair in given or ():
        name, equals, text = pair.partition("=")
        try:
            value = tomllib.loads(f"value = {text}")["value"]
        except tomllib.TOMLDecodeError:
            value = text.strip()
        if not equals or (numbers and not isinstance(value, int | float)):
            raise InputError(f"{pair!r}: write NAME={'NUMBER' if numbers else 'VALUE'}.")
        found[name.strip()] = value
    return found or None


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """Report a file that cannot be written as the user's to mend."""
    try:
        yield
    except OSError as error:
        raise InputError(
            f"Cannot write {path}: {error.strerror or error}. Choose another place, or make room."
        ) from None
