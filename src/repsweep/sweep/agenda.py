"""The cases of a plan: which there are, what each waits for, and what each is given."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from repsweep.aggregation.methods import BENCHMARK
from repsweep.aggregation.timeline import Reduction
from repsweep.model.instance import DESIGN
from repsweep.sweep.case import MAIN, NEAR_OPTIMAL, REDISPATCH, Case, Key
from repsweep.sweep.plan import Plan

Column = tuple[str, int]
"""A stage, and a position along its second dimension. Its cases share a timeline."""

Stored = Callable[[str, tuple[int, int], str], Any]
"""Reads one case's value, by stage, cell and array name."""


class Agenda:
    """A plan's cases.

    Attributes:
        columns: The timeline that each column is solved on.
        builds_per_case: How often a case needs a compilation beyond its column's first.
    """

    def __init__(self, plan: Plan) -> None:
        self.plan, self._layout = plan, plan.layout
        methods = self._layout.labels("method")
        self._benchmark = methods.index(BENCHMARK) if BENCHMARK in methods else -1
        self.columns: dict[Column, Reduction] = {
            (stage, at): plan.reductions[at if stage == MAIN else self._benchmark]
            for stage in self._layout.stages
            for at in np.flatnonzero(self.wanted(stage).any(axis=0)).tolist()
        }
        # Scenarios that share their constraints follow one another, so that they share one compilation.
        rank: dict[tuple[Any, ...], int] = {}
        scenarios = np.flatnonzero(self.wanted(MAIN).any(axis=1)).tolist()
        self._order = np.array(sorted(scenarios, key=lambda s: rank.setdefault(plan.structure(s), len(rank))))
        self.builds_per_case = (len(rank) - 1) / len(scenarios)

    def wanted(self, stage: str) -> np.ndarray:
        """Which cells of a stage belong to the study."""
        return self._layout.fixed[self._layout.stages[stage].key("in_study")].values

    def cases(self) -> Iterator[Key]:
        """Every case of the study."""
        for stage, column in self.columns:
            for scenario in self._order[self.wanted(stage)[self._order, column]].tolist():
                yield Key(stage, scenario, column)

    def has_fixed_sizes(self, column: Column) -> bool:
        """Whether its cases only operate a design, which is much quicker than finding one."""
        return column[0] == REDISPATCH and column[1] != self._benchmark

    def needs(self, key: Key) -> list[Key]:
        """The cases that must be optimal before this one can start."""
        if key.stage == NEAR_OPTIMAL:
            return [Key(MAIN, key.scenario, self._benchmark)]
        if self.has_fixed_sizes((key.stage, key.column)):
            return [Key(MAIN, *key.cell), Key(REDISPATCH, key.scenario, self._benchmark)]
        return []

    def case(self, key: Key, stored: Stored) -> Case:
        """What a worker needs to solve it."""
        ensemble, needs = self.plan.ensemble, self.needs(key)

        def value(need: Key, name: str) -> Any:
            found = stored(need.stage, need.cell, name)
            dims = self._layout.stages[need.stage].results[name].dims
            return dict(zip(self._layout.labels(dims[0]), found.tolist(), strict=True)) if dims else float(found)

        given: dict[str, Any] = {}
        if key.stage == REDISPATCH:
            given["voll"] = self._layout.attrs["voll"]
            if needs:
                given |= {DESIGN: value(needs[0], DESIGN), "optimum": value(needs[1], "redispatch_cost")}
                given["policy_price"] = value(needs[1], "policy_price") if self.plan.probe.policies else {}
        elif key.stage == NEAR_OPTIMAL:
            name, region, sense, slack = (
                self._layout.labels(f"extreme_{part}")[key.column] for part in ("quantity", "region", "sense", "slack")
            )
            quantity = next(quantity for quantity in self.plan.probe.quantities if quantity.name == name)
            dims = self.plan.probe.outputs[quantity.output].dims
            labels = {dim: region for dim in dims if region and dim != "technology"} | quantity.selection
            given = {"output": quantity.output, "labels": labels, "sense": sense, "slack": slack}
            given["optimum"] = value(needs[0], "cost")
        return Case(key, dict(zip(ensemble.names, ensemble.rows[key.scenario], strict=True)), given)
