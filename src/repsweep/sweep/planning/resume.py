"""Fit a study into what a run has stored already, or refuse it."""

import json
from collections.abc import Mapping
from pathlib import Path

from repsweep.errors import InputError
from repsweep.store.layout import Layout
from repsweep.store.provenance import data_changes
from repsweep.sweep.coordinates import append_new, coordinates_along, stored_rows
from repsweep.sweep.planning.attributes import Identity
from repsweep.sweep.study.ensemble import Ensemble
from repsweep.sweep.study.scenario_table import NAME

_SWEEP_IT = "To compare values of a parameter in one run, list them under [ensemble]."


def refuse_changes(run: Path, stored: Layout, identity: Identity, ensemble: Ensemble) -> None:
    """Raise if the model, the data or a fixed parameter differ from those of the stored results."""
    earlier: Identity = json.loads(stored.attrs["identity"])
    changes = []
    if earlier["model"]["name"] != identity["model"]["name"]:
        changes.append(f"the model was {earlier['model']['name']!r} and is now {identity['model']['name']!r}")
    elif earlier["model"] != identity["model"]:
        changes.append("the model's equations or its file have changed")
    changes += data_changes(earlier["data"], identity["data"])
    changes += _build_changes(earlier.get("builds", {}), identity.get("builds", {}))

    swept = {*coordinates_along(stored, "scenario"), *ensemble.names}
    then, now = earlier["parameters"], identity["parameters"]
    for name in then | now:
        # A table's entry may come or go. Any other parameter that one side lacks is a later release's.
        is_comparable = "." in name or (name in then and name in now)
        if is_comparable and name not in swept and then.get(name) != now.get(name):
            changes.append(f"{name} was {then.get(name, 'unset')!r} and is now {now.get(name, 'unset')!r}")
    if changes:
        raise refusal(run, changes)


def _build_changes(then: Mapping[str, str], now: Mapping[str, str]) -> list[str]:
    """Compare what a network or a function gives for the scenarios that both the run and the study have."""
    common = [part for part in now if part in then]
    if then and now and not any(part.startswith("the LP") for part in common):
        return ["it has no network or scenario in common with them, by which to tell that the data are the same"]
    changed = [part for part in common if then[part] != now[part]]
    return [f"the network, the function or its data have changed ({changed[0]})"] if changed else []


def with_earlier_builds(stored: Layout, identity: Identity) -> Identity:
    """Return an identity that still knows the builds of scenarios which are in the run, but not in the study."""
    if "builds" not in identity:
        return identity
    return {**identity, "builds": json.loads(stored.attrs["identity"]).get("builds", {}) | identity["builds"]}


def refuse_other_settings(run: Path, stored: Layout, settings: Mapping[str, str | float]) -> None:
    """Raise if a setting that results depend on differs from the store's attribute of that name."""
    changes = [
        f"{name} was {_shown(stored.attrs[name])} and is now {_shown(value)}"
        for name, value in settings.items()
        if stored.attrs.get(name, value) != value
    ]
    if changes:
        raise refusal(run, changes, advice="")


def _shown(value: str | float) -> str:
    return repr(value) if isinstance(value, str) else f"{value:.12g}"


def refusal(run: Path, changes: list[str], advice: str = _SWEEP_IT) -> InputError:
    """Make the error that says what changed, and how to go on."""
    return InputError(
        f"{run} holds results that this study's must not mix with: {'; '.join(changes)}. Nothing was changed. "
        f"Undo that, or start a new run with -o FOLDER. {advice}".strip()
    )


def merge_scenarios(stored: Layout | None, ensemble: Ensemble) -> tuple[Ensemble, list[int]]:
    """Return the stored scenarios followed by the new ones, and the position of each of the study's."""
    if stored is None:
        return ensemble, list(range(len(ensemble.rows)))
    names = tuple(dict.fromkeys([*coordinates_along(stored, "scenario"), *ensemble.names]))
    # A parameter that is swept only now had its fixed value then; one added by a later release, its default.
    defaults = {name: None if "." in name else ensemble.base.get(name) for name in names}
    earlier = stored_rows(stored, "scenario", names, defaults | json.loads(stored.attrs["identity"])["parameters"])

    index = {name: position for position, name in enumerate(ensemble.names)}
    rows = [
        tuple(row[index[name]] if name in index else ensemble.base.get(name) for name in names) for row in ensemble.rows
    ]
    merged, positions = append_new(earlier, rows)
    titles = {scenario: title for scenario, title in enumerate(stored.labels(NAME)) if title}
    titles |= {positions[scenario]: title for scenario, title in ensemble.titles.items()}
    return Ensemble(ensemble.base, names, merged, titles), positions
