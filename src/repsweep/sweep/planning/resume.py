"""Fit a study into what a run has stored already. A case is known by its content, not by its position."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from repsweep.errors import InputError
from repsweep.store.layout import Layout
from repsweep.store.provenance import data_changes
from repsweep.sweep.study.ensemble import Ensemble
from repsweep.sweep.study.scenario_table import NAME


def refuse_changes(run: Path, old: Layout, identity: Mapping[str, Any], ensemble: Ensemble, voll: float | None) -> None:
    """Raise if the model, the data or a fixed parameter differ from those of the stored results."""
    stored = json.loads(old.attrs["identity"])
    changes = []
    if stored["model"]["name"] != identity["model"]["name"]:
        changes.append(f"the model was {stored['model']['name']!r} and is now {identity['model']['name']!r}")
    elif stored["model"] != identity["model"]:
        changes.append("the model's equations or its file have changed")
    changes += data_changes(stored["data"], identity["data"])
    swept = {*_along(old, "scenario"), *ensemble.names}
    then, now = stored["parameters"], identity["parameters"]
    # A table's entry may come or go. Any other parameter that one side lacks is a later release's.
    compared = [name for name in then | now if name not in swept and ("." in name or (name in then and name in now))]
    changes += [
        f"{name} was {then.get(name, 'unset')!r} and is now {now.get(name, 'unset')!r}"
        for name in compared
        if then.get(name) != now.get(name)
    ]
    if voll is not None and old.attrs.get("voll", voll) != voll:
        changes.append(f"voll was {old.attrs['voll']:g} and is now {voll:g}")
    if changes:
        raise refusal(run, changes)


def refusal(run: Path, changes: list[str]) -> InputError:
    """The error that says what changed, and how to go on."""
    return InputError(
        f"{run} holds results that this study's must not mix with: {'; '.join(changes)}. Nothing was changed. "
        "Undo that, or start a new run with -o FOLDER. To compare values of a parameter in one run, "
        "list them under [ensemble]."
    )


def merge_scenarios(old: Layout | None, ensemble: Ensemble) -> tuple[Ensemble, list[int]]:
    """The stored scenarios followed by the new ones, and the position of each of the study's."""
    if old is None:
        return ensemble, list(range(len(ensemble.rows)))
    names = tuple(dict.fromkeys([*_along(old, "scenario"), *ensemble.names]))
    # A parameter that is swept only now had its fixed value then; one added by a later release, its default.
    defaults = {name: None if "." in name else ensemble.base.get(name) for name in names}
    then = defaults | json.loads(old.attrs["identity"])["parameters"]
    stored = _rows(old, "scenario", names, then)
    column = {name: i for i, name in enumerate(ensemble.names)}
    wanted = [tuple(row[column[n]] if n in column else ensemble.base.get(n) for n in names) for row in ensemble.rows]
    rows, positions = _append(stored, wanted)
    titles = {at: title for at, title in enumerate(old.labels(NAME)) if title}
    titles |= {positions[at]: title for at, title in ensemble.titles.items()}
    return Ensemble(ensemble.base, names, rows, titles), positions


def merge_rows(old: Layout | None, dim: str, wanted: list[dict[str, Any]]) -> tuple[dict[str, np.ndarray], list[int]]:
    """The coordinates along a dimension with new rows appended, and the position of each wanted row.

    A coordinate is 0 or "" in the rows to which it does not apply.
    """
    blank = {name: type(old.labels(name)[0])() for name in _along(old, dim)} if old else {}
    for row in wanted:
        blank |= {name: type(value)() for name, value in row.items() if name not in blank}
    names = tuple(blank)
    stored = _rows(old, dim, names, blank) if old and dim in old.sizes else []
    rows, positions = _append(stored, [tuple((blank | row).values()) for row in wanted])
    return columns(names, rows), positions


def columns(names: tuple[str, ...], rows: list[tuple[Any, ...]]) -> dict[str, np.ndarray]:
    """Rows as coordinate arrays. A number that is None becomes NaN."""
    arrays = {}
    for name, values in zip(names, zip(*rows, strict=True), strict=True):
        if len({isinstance(value, str) for value in values}) > 1:
            raise InputError(f"{name} is text in some cases of this run and not in others. Give it one type.")
        filled = [np.nan if value is None else value for value in values]
        arrays[name] = np.array(filled, object if isinstance(values[0], str) else None)
    return arrays


def _along(layout: Layout, dim: str) -> list[str]:
    """The coordinates that say what a row is. A scenario's name does not: it may change."""
    return [name for name, a in layout.fixed.items() if a.coordinate and a.dims == (dim,) and name != NAME]


def _rows(layout: Layout, dim: str, names: tuple[str, ...], absent: Mapping[str, Any]) -> list[tuple[Any, ...]]:
    count = layout.sizes[dim]
    values = [[v if v == v else None for v in layout.labels(name)] or [absent[name]] * count for name in names]
    return list(zip(*values, strict=True)) if names else [()] * count


def _append(stored: list[Any], wanted: list[Any]) -> tuple[list[Any], list[int]]:
    position = {row: i for i, row in enumerate(stored)}
    positions = [position.setdefault(row, len(position)) for row in wanted]
    return list(position), positions
