"""Say why a model cannot be projected onto a timeline, and onto which it can."""

from collections.abc import Iterable, Iterator

import numpy as np

from repsweep.model.existing.reducing.pattern import Change, DatedTerm, Obstacle, Pattern, Role, YearlyRow
from repsweep.model.existing.reducing.projection import cost_profiles
from repsweep.model.existing.reducing.steps import StepMap

_MOST_NAMED = 3
_METHODS = {
    Change.LINKED_PERIODS: 'representative periods with storage = "linked"',
    Change.CYCLIC_PERIODS: 'representative periods with storage = "cyclic"',
    Change.MERGED_STEPS: "coarser steps (resample)",
}


def refusal(obstacles: Iterable[Obstacle], changes: Change) -> str:
    """Return the message for a timeline that runs into some of a model's obstacles, or "" if it runs into none."""
    obstacles = list(obstacles)
    reasons = list(dict.fromkeys(obstacle.reason for obstacle in obstacles if obstacle.to & changes))
    if not reasons:
        return ""
    more = f"; and {len(reasons) - _MOST_NAMED:,} more like these" if len(reasons) > _MOST_NAMED else ""
    working = [text for change, text in _METHODS.items() if not any(change & obstacle.to for obstacle in obstacles)]
    others = "".join(f", and {text}" for text in working)
    return (
        f"this timeline would get the model wrong: {'; '.join(reasons[:_MOST_NAMED])}{more}. "
        f"What still works: the benchmark, repsweep.optimize{others}."
    )


def obstacles_on(pattern: Pattern, full_cost: np.ndarray, steps: StepMap) -> Iterator[Obstacle]:
    """Yield the model's own obstacles, and those that depend on the timeline's periods and steps.

    Args:
        full_cost: That of each column of the full LP.
    """
    yield from pattern.obstacles
    costs = list(zip(pattern.column_names, cost_profiles(pattern, full_cost), strict=True))
    varying_costs = [(name, profile) for name, profile in costs if isinstance(profile, np.ndarray)]
    blame = steps.changes & Change.MERGED_STEPS if steps.is_whole else Change.PERIODS
    for name, series in (*pattern.series(), *varying_costs):
        if not steps.keeps(np.isfinite(series)):
            where = "in some steps that would be merged" if steps.is_whole else "at times that differ between periods"
            yield Obstacle(f"{name} is absent or without a limit {where}", blame)
        if not steps.has_values_for(series):
            reason = f"this method makes up values for the series of [model], and {name} differs in some scenario"
            yield Obstacle(f"{reason}. Use another method", steps.changes)

    if not steps.is_whole:
        for row in pattern.rows:
            if row.role in (Role.DELAY, Role.OTHER) and max(t.lag for t in row.terms) >= steps.reduction.period_steps:
                yield Obstacle(f"the constraint {pattern.row_names[row.kind]} reaches back a period or more", blame)

    states = pattern.balances.keys()
    summed = {term.column for yearly in pattern.yearly for term in yearly.terms}
    for state in states if steps.repeats_periods else ():
        name, cost = costs[state]
        if np.any(cost) or state in summed:
            reason = f"the level {name} has a cost or is summed over the series, which mean weeks cannot link"
            yield Obstacle(reason, Change.LINKED_PERIODS)
    for yearly in pattern.yearly:
        for term in yearly.dated:
            is_level = term.column in states
            reason = _dated_level(term, steps, pattern.n_steps) if is_level else _dated_sum(yearly, term, steps)
            if reason:
                yield Obstacle(f"{yearly.name} has {pattern.column_names[term.column]} {reason}", blame)


def quadratic_obstacles(pattern: Pattern, squares: np.ndarray, steps: StepMap) -> Iterator[Obstacle]:
    """Yield what stands in the way of projecting a cost's squares, which is done as for its linear part."""
    yield from obstacles_on(pattern, squares, steps)
    profiles = list(cost_profiles(pattern, squares))
    for state in pattern.balances:
        if np.any(profiles[state]):
            yield Obstacle(f"the level {pattern.column_names[state]} has a quadratic cost", Change.LINKED_PERIODS)


def _dated_level(term: DatedTerm, steps: StepMap, n_steps: int) -> str:
    if term.steps.tolist() == [n_steps - 1]:
        return ""
    if steps.repeats_periods:
        return "at a given time, which a mean week does not have"
    return "" if steps.ends_a_step[term.steps].all() else "at a time that lies within a merged step"


def _dated_sum(row: YearlyRow, term: DatedTerm, steps: StepMap) -> str:
    """Many short sums would all fall on the same few columns, where the tightest would count for all."""
    first, last = term.steps[[0, -1]].tolist()
    span = last - first + 1
    if steps.repeats_periods:
        return "summed over given dates, which a mean week does not have"
    if span > steps.n_original / 2:
        return ""
    is_rigid = row.lower == row.upper and not row.terms
    if steps.is_whole:
        fits_steps = steps.ends_a_step[last] and (first == 0 or steps.ends_a_step[first - 1])
        is_long = span > steps.lengths[steps.stands_for[[first, last]]].sum()
        return "" if fits_steps or (is_long and not is_rigid) else "summed over a time that ends within a merged step"
    if span <= steps.reduction.period_steps:
        return "summed over no more than a period"
    return "summed to a set amount over a part of the series, which few periods cannot meet" if is_rigid else ""
