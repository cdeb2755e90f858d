"""Write a problem as a free-format MPS file, which every solver reads."""

import re
import unicodedata
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from repsweep.errors import RepsweepError
from repsweep.solver.problem import Constraints

_OBJECTIVE = "objective"
_LONGEST_NAME = 240
"""Characters. Most readers allow 255, and a repeated name gains a number."""
_KEYWORDS = "NAME OBJSENSE ROWS COLUMNS RHS RANGES BOUNDS BOUND ENDATA MARKER SOS SETS MAX MIN"
_MORE_KEYWORDS = "QUADOBJ QMATRIX QSECTION QCMATRIX CSECTION DELAYEDROWS MODELCUTS USERCUTS INDICATORS GENCONS"


def write_mps(
    problem: Constraints,
    path: str | Path,
    row_names: Sequence[str],
    column_names: Sequence[str],
    *,
    cost: np.ndarray,
    constant: float = 0.0,
) -> None:
    """Write "minimise cost · x + constant" over the constraints, with every digit of every number.

    Names stay as readable as the format allows: see `legal_names`.

    Raises:
        RepsweepError: A row's lower bound exceeds its upper bound, which the format cannot express.
    """
    if (len(row_names), len(column_names)) != problem.matrix.shape:
        raise ValueError(f"{len(row_names)} row and {len(column_names)} column names for {problem.matrix.shape}.")
    crossed = np.flatnonzero(problem.row_lower > problem.row_upper)
    if crossed.size:
        raise RepsweepError(
            f"The constraint {row_names[crossed[0]]} has a lower bound above its upper bound, which an MPS file "
            "cannot express. Correct its bounds."
        )
    rows, columns = legal_names(row_names), legal_names(column_names)
    sections = (
        _row_section(problem, rows),
        _column_section(problem, cost, rows, columns),
        _rhs_and_range_sections(problem, constant, rows),
        _bound_section(problem, columns),
    )
    with open(path, "w", encoding="ascii") as file:
        file.write("NAME repsweep FREE\n")
        for section in sections:
            file.writelines(f"{line}\n" for line in section)
        file.write("ENDATA\n")


def legal_names(names: Sequence[str]) -> list[str]:
    """Make names ASCII, without spaces, and distinct from each other and from the format's keywords.

    >>> legal_names(["flow[Zürich, 3]", "a b", "a_b", "$1"])
    ['flow[Zurich,3]', 'a_b', 'a_b#2', '_1']
    """
    reserved = {_OBJECTIVE.upper(), *_KEYWORDS.split(), *_MORE_KEYWORDS.split()}
    copies: dict[str, int] = {}
    legal = []
    for name in names:
        without_accents = re.sub("[\u0300-\u036f]", "", unicodedata.normalize("NFKD", name))
        plain = re.sub(r"[^A-Za-z0-9_.,:()\[\]+-]", "_", without_accents.replace(", ", ","))[:_LONGEST_NAME]
        if not plain or plain.upper() in reserved:
            plain += "_"
        copies[plain] = copies.get(plain, 0) + 1
        legal.append(plain if copies[plain] == 1 else f"{plain}#{copies[plain]}")
    return legal


def _row_section(problem: Constraints, rows: list[str]) -> Iterator[str]:
    """A row with two bounds is written as "≥", and gets a range."""
    lower, upper = problem.row_lower, problem.row_upper
    senses = np.select([lower == upper, np.isfinite(lower), np.isfinite(upper)], ["E", "G", "L"], "N")
    yield "ROWS"
    yield f" N {_OBJECTIVE}"
    for sense, name in zip(senses.tolist(), rows, strict=True):
        yield f" {sense} {name}"


def _column_section(problem: Constraints, cost: np.ndarray, rows: list[str], columns: list[str]) -> Iterator[str]:
    matrix = problem.matrix.tocsc()
    matrix.sum_duplicates()
    integer = set(problem.integer.tolist())
    yield "COLUMNS"
    for j, (name, own_cost) in enumerate(zip(columns, cost.tolist(), strict=True)):
        entries = slice(matrix.indptr[j], matrix.indptr[j + 1])
        if j in integer:
            yield " MARKER 'MARKER' 'INTORG'"
        # A column exists only through its lines, so one without entries gets its cost even if that is 0.
        if own_cost or entries.start == entries.stop:
            yield f" {name} {_OBJECTIVE} {own_cost!r}"
        for i, value in zip(matrix.indices[entries].tolist(), matrix.data[entries].tolist(), strict=True):
            yield f" {name} {rows[i]} {value!r}"
        if j in integer:
            yield " MARKER 'MARKER' 'INTEND'"


def _rhs_and_range_sections(problem: Constraints, constant: float, rows: list[str]) -> Iterator[str]:
    lower, upper = problem.row_lower, problem.row_upper
    rhs = np.where(np.isfinite(lower), lower, upper)
    yield "RHS"
    if constant:
        # By convention the objective's right-hand side is minus its constant.
        yield f" RHS {_OBJECTIVE} {-float(constant)!r}"
    for i in np.flatnonzero(np.isfinite(rhs) & (rhs != 0)):
        yield f" RHS {rows[i]} {float(rhs[i])!r}"
    yield "RANGES"
    for i in np.flatnonzero(np.isfinite(lower) & np.isfinite(upper) & (lower < upper)):
        yield f" RANGES {rows[i]} {float(upper[i] - lower[i])!r}"


def _bound_section(problem: Constraints, columns: list[str]) -> Iterator[str]:
    """Readers differ on the default bounds of an integer, and under a negative upper bound, so those are written."""
    integer = set(problem.integer.tolist())
    yield "BOUNDS"
    for j, (name, lower, upper) in enumerate(zip(columns, problem.lower.tolist(), problem.upper.tolist(), strict=True)):
        if lower == upper:
            yield f" FX BOUND {name} {lower!r}"
            continue
        if lower == -np.inf and upper == np.inf:
            yield f" FR BOUND {name}"
            continue
        if lower == -np.inf:
            yield f" MI BOUND {name}"
        elif lower != 0 or upper < 0:
            yield f" LO BOUND {name} {lower!r}"
        if upper < np.inf:
            yield f" UP BOUND {name} {upper!r}"
        elif j in integer:
            yield f" PL BOUND {name}"
