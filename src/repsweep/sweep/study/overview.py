"""A study at a glance, as a notebook shows it."""

from collections.abc import Iterable, Mapping, Sequence

from repsweep.sweep.study.ensemble import Ensemble
from repsweep.sweep.study.timelines import TimelineSpec

_MOST_VALUES = 8


def overview(
    model: str, tables: Mapping[str, Mapping[str, object]], ensemble: Ensemble, timelines: Sequence[TimelineSpec]
) -> list[list[str]]:
    """Return rows of two cells: the model, each swept parameter, each method, and the study's other tables."""
    settings = {key: value for key, value in tables["model"].items() if key != "name"}
    rows = [["Model", f"{model}: {_pairs(settings)}"]]
    for position, name in enumerate(ensemble.names):
        rows.append([f"Scenarios: {name}", _values(row[position] for row in ensemble.rows)])
    by_method: dict[str, list[dict[str, object]]] = {}
    for timeline in timelines:
        by_method.setdefault(timeline.name, []).append(timeline.row)
    for method, options in by_method.items():
        names = [name for name in options[0] if name != "method" and any(row[name] for row in options)]
        described = "; ".join(f"{name} = {_values(row[name] for row in options)}" for name in names)
        rows.append([f"Timelines: {method}", described or "the full time series"])
    for name, table in tables.items():
        if name not in ("model", "ensemble", "aggregation"):
            rows.append([f"[{name}]", _pairs(table) or "with its defaults"])
    return rows


def _pairs(table: Mapping[str, object]) -> str:
    return "; ".join(f"{key} = {_values([value])}" for key, value in table.items())


def _values(values: Iterable[object]) -> str:
    """List the distinct values, or the first few and the last if they are many."""
    texts = list(dict.fromkeys(f"{value:g}" if isinstance(value, float) else str(value) or "none" for value in values))
    if len(texts) > _MOST_VALUES:
        return f"{', '.join(texts[:3])}, …, {texts[-1]} ({len(texts):,} values)"
    return ", ".join(texts)
