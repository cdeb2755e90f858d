"""Check everything about a study, and work out its store and its cases. Nothing is solved or written."""

import json
from collections import Counter
from contextlib import suppress
from dataclasses import asdict, dataclass
from importlib.metadata import PackageNotFoundError, version
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np

from repsweep.aggregation.methods import BENCHMARK, Aggregator
from repsweep.aggregation.timeline import Reduction
from repsweep.data.inputs import HOURS_PER_YEAR, Inputs
from repsweep.errors import InputError
from repsweep.solver.problem import TOLERANCE
from repsweep.store.layout import CASE_DIMS, Fixed, Layout, Stage, Variable
from repsweep.store.writer import stored_layout
from repsweep.sweep import resume
from repsweep.sweep.case import MAIN
from repsweep.sweep.ensemble import Ensemble
from repsweep.sweep.faults import Faults
from repsweep.sweep.probe import Probe, probe
from repsweep.sweep.session import Work
from repsweep.sweep.study import Spec, Study, spec_of

_TIMELINE = {"method": "", "period_hours": 0.0, "n_periods": 0, "step_hours": 0.0, "storage": ""}
_LIBRARIES = ("repsweep", "numpy", "scipy", "numba", "pyomo", "piqp", "highspy", "gurobipy", "xarray", "zarr")


@dataclass(frozen=True)
class Plan:
    """A study, placed in its run.

    Attributes:
        ensemble: All scenarios of the store, those of earlier studies included.
        scenarios: The positions of this study's.
        reductions: This study's timelines, by position.
        notices: What the user should know, though it is no fault.
        stored_sizes: Of the store that the plan was fitted to, if there was one.
    """

    spec: Spec
    run: Path
    layout: Layout
    work: Work
    probe: Probe
    ensemble: Ensemble
    scenarios: list[int]
    reductions: dict[int, Reduction]
    notices: list[str]
    stored_sizes: dict[str, int] | None

    def structure(self, scenario: int) -> tuple[Any, ...]:
        """Scenarios for which this is equal share their constraints."""
        row = zip(self.ensemble.names, self.ensemble.rows[scenario], strict=True)
        return tuple(value for name, value in row if name in self.probe.structural)


def default_run(study: Study) -> Path:
    """Where a study's results go unless the user says."""
    return Path("runs") / study.name


def make_plan(study: Study, run: Path) -> Plan:
    """Read the data, choose the periods, try the model, and compare it all with what the run holds.

    Raises:
        InputError: With the faults found, or with what has changed since the stored results.
    """
    spec = spec_of(study)
    faults = Faults(spec.file)
    if spec.settings.solver.name == "gurobi" and find_spec("gurobipy") is None:
        faults.add("[solver] name", "'gurobi' needs gurobipy. Install it: pip install gurobipy")
    if any(path.exists() and not path.is_dir() for path in (run, *run.parents)):
        raise InputError(
            f"{run} cannot be the run's folder, as a file is in the way. Choose another with -o."
        )
    inputs = None
    with faults.at("[model] data"):
        inputs = spec.source.read(spec.data, spec.folder)
    if inputs is not None:
        timelines = _choose_periods(spec, inputs, faults)
        with faults.at("[model]"):
            trial = probe(spec, inputs)
    faults.raise_any()
    assert inputs is not None

    identity = {"model": spec.source.identity(), "data": inputs.checksums(), "parameters": spec.ensemble.base}
    identity = json.loads(json.dumps(identity, default=str))
    if (old := stored_layout(run)) is not None:
        resume.refuse_changes(run, old, identity, spec.ensemble)
    ensemble, scenarios = resume.merge_scenarios(old, spec.ensemble)
    options, positions = resume.merge_rows(old, "timeline", [row for row, _ in timelines])
    reductions = {at: reduction for at, (_, reduction) in zip(positions, timelines, strict=True)}

    layout = Layout(dict(old.stages) if old else {}, {}, _attrs(spec, inputs, identity))
    parts = (
        {name: Fixed(("scenario",), v) for name, v in resume.columns(ensemble.names, ensemble.rows).items()},
        {name: Fixed(("timeline",), values) for name, values in options.items()},
        _membership("scenario", len(ensemble.rows), scenarios)
        | _membership("timeline", len(options["method"]), positions),
        _periods(run, old, reductions, len(options["method"]), inputs),
        labels := _labels(old, trial),
    )
    results = {name: Variable(values.dims, values.unit) for name, values in trial.outputs.items()}
    layout.stages[MAIN] = Stage(
        MAIN, "timeline", {"cost": Variable(unit=spec.source.load().cost_unit), **results}
    )
    names = [
        *CASE_DIMS,
        *results,
        *Stage(MAIN, "", {"cost": Variable()}).variables,
        *(n for p in parts for n in p),
    ]
    for name in [name for name, count in Counter(names).items() if count > 1]:
        faults.add(
            "[model]", f"the store has another use for the name {name!r}. Rename that parameter or output."
        )
    faults.raise_any()
    layout.fixed = {name: array for part in parts for name, array in part.items()}
    if old is not None:
        layout.fixed |= {name: array for name, array in old.fixed.items() if name not in layout.fixed}

    solver = spec.settings.solver
    by_dim = {dim: array.values.tolist() for dim, array in labels.items()}
    work = Work(spec.source, inputs, spec.ensemble.base, by_dim, solver.name, solver.time_limit or np.inf)
    notices, sizes = _notices(inputs, timelines), old.sizes if old else None
    return Plan(spec, run, layout, work, trial, ensemble, scenarios, reductions, notices, sizes)


def _choose_periods(spec: Spec, inputs: Inputs, faults: Faults) -> list[tuple[dict[str, Any], Reduction]]:
    """The coordinates and the periods of each timeline."""
    timelines = []
    if spec.timelines:
        with spec.source.blamed():
            aggregator = Aggregator(spec.source.load()().features(inputs), inputs.step_hours)
    for name, method in spec.timelines:
        with faults.at(f"[[aggregation]] {name}"):
            timelines.append((_TIMELINE | {"method": name} | method.model_dump(), method.reduce(aggregator)))
    if spec.settings.benchmark.solve:
        timelines.append((_TIMELINE | {"method": BENCHMARK}, Reduction.first(inputs.n_steps)))
    return timelines


def _membership(dim: str, size: int, positions: list[int]) -> dict[str, Fixed]:
    return {f"{dim}_in_study": Fixed((dim,), np.isin(np.arange(size), positions), coordinate=False)}


def _labels(old: Layout | None, trial: Probe) -> dict[str, Fixed]:
    """The labels of each output dimension, the stored ones first."""
    found: dict[str, dict[str, None]] = {}
    for values in trial.outputs.values():
        for axis, dim in enumerate(values.dims):
            known = found.setdefault(dim, dict.fromkeys(old.labels(dim) if old else []))
            known.update(dict.fromkeys(labels[axis] for labels in values.cells))
    return {dim: Fixed((dim,), np.array(list(labels), object)) for dim, labels in found.items()}


def _periods(
    run: Path, old: Layout | None, reductions: dict[int, Reduction], size: int, inputs: Inputs
) -> dict[str, Fixed]:
    """Each timeline's periods, padded with -1 or NaN."""
    arrays = {}
    for name, dim, blank, of in (
        ("period_source", "period", -1, lambda r: r.sources),
        ("period_weight", "period", np.nan, lambda r: r.weights),
        ("period_map", "original_period", -1, lambda r: r.sequence),
        ("actual_periods", None, 0, lambda r: [len(r.sources)]),
        ("modelled_hours", None, np.nan, lambda r: [r.n_steps * inputs.step_hours]),
    ):
        stored = old.fixed[name].values.reshape(old.sizes["timeline"], -1) if old else np.empty((0, 0))
        width = max(stored.shape[1], *(len(of(reduction)) for reduction in reductions.values()))
        table = np.full((size, width), blank, np.int32 if isinstance(blank, int) else float)
        table[: len(stored), : stored.shape[1]] = stored
        for at, reduction in reductions.items():
            row = np.full(width, blank, table.dtype)
            row[: len(of(reduction))] = of(reduction)
            if at < len(stored) and not np.array_equal(row, table[at], equal_nan=True):
                raise resume.refusal(run, [f"the method of timeline {at} now chooses other periods"])
            table[at] = row
        dims, values = (("timeline", dim), table) if dim else (("timeline",), table[:, 0])
        arrays[name] = Fixed(dims, values, coordinate=False)
    return arrays


def _attrs(spec: Spec, inputs: Inputs, identity: dict[str, Any]) -> dict[str, Any]:
    """Nested values are JSON text, which netCDF can hold too."""
    settings = {name: table.model_dump() for name, table in spec.settings._asdict().items() if table}
    model = {"name": spec.source.name, "data": spec.data, **identity["parameters"]}
    versions = {}
    for library in _LIBRARIES:
        with suppress(PackageNotFoundError):
            versions[library] = version(library)
    return {
        "model": spec.source.name,
        "data": spec.data,
        "data_source": inputs.source,
        "synthetic": int(inputs.synthetic),
        "tolerance": TOLERANCE,
        "study": json.dumps(spec.tables | settings | {"model": model}, default=str),
        "identity": json.dumps(identity),
        "quantities": json.dumps([asdict(quantity) for quantity in spec.source.load().quantities]),
        "versions": json.dumps(versions),
    }


def _notices(inputs: Inputs, timelines: list[tuple[dict[str, Any], Reduction]]) -> list[str]:
    notices = ["The data are synthetic: the results describe no real system."] if inputs.synthetic else []
    if inputs.hours < HOURS_PER_YEAR:
        notices.append(f"The data cover {inputs.hours:g} hours. Costs and energies are scaled to a year.")
    for length in sorted({reduction.period_steps for _, reduction in timelines}):
        if rest := inputs.n_steps % length:
            notices.append(
                f"Periods of {length * inputs.step_hours:g} hours leave the last {rest * inputs.step_hours:g} over. "
                "They add to the weight of the period most like them."
            )
    return notices
