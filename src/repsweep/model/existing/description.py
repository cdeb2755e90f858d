"""What `repsweep check` says of a user's own model: how it was understood, and on which timelines it works."""

from repsweep.model.existing.inputs import BuiltInputs
from repsweep.model.existing.reducing.pattern import Change, Obstacle, Pattern
from repsweep.model.existing.source import listed

_TIMELINES = {
    Change.LINKED_PERIODS: "Representative periods with linked storage",
    Change.CYCLIC_PERIODS: "Representative periods with cyclic storage",
    Change.MERGED_STEPS: "Coarser steps",
}
_MOST_REASONS = 3


def understood(inputs: BuiltInputs) -> list[str]:
    """Return a line for each thing that was inferred from the LP, for the user to compare with their model."""
    build = inputs.builds.base
    clock, pattern, meaning = build.structure.clock, build.structure.pattern, build.meaning

    def counted(what: str, names: list[str]) -> str:
        return f"{what} ({len(names):,}): {listed(sorted(names))}" if names else f"{what}: none"

    lines = [f"Steps ({len(clock):,} of {clock.step_hours:g} h): {clock.labels[0]} to {clock.labels[-1]}"]
    lines.append(counted("Capacities", list(meaning.design)))
    if isinstance(pattern, Pattern):
        lines.append(counted("Storage levels", [str(pattern.column_names[state]) for state in pattern.balances]))
        series = [f"{name} ({len(series.labels):,})" for name, series in inputs.series.items()]
        lines.append(f"Series to choose periods by: {', '.join(series)}")
    lines.append(counted("Demand balances", [str(build.structure.row_names[kind]) for kind in meaning.demand_balances]))
    return [*lines, counted("Policy limits", list(map(str, inputs.policies)))]


def obstacles_by_timeline(inputs: BuiltInputs) -> dict[str, list[str]]:
    """Return, for each kind of timeline, what stands in its way in any scenario."""
    patterns = [structure.pattern for structure in dict.fromkeys(b.structure for b in inputs.builds.by_key.values())]
    obstacles = [
        obstacle
        for pattern in patterns
        for obstacle in (pattern.obstacles if isinstance(pattern, Pattern) else [Obstacle(pattern, Change.ANY)])
    ]
    return {
        title: list(dict.fromkeys(f"Refused: {one.reason}." for one in obstacles if one.to & change))[:_MOST_REASONS]
        for change, title in _TIMELINES.items()
    }
