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
from repsweep.store.layout import CASE_DIMS, RECORD, Fixed, Layout, Stage, Variable
from repsweep.store.writer import stored_layout
from repsweep.sweep import resume
from repsweep.sweep.case import MAIN
from repsweep.sweep.description import describe_inputs, describe_periods
from repsweep.sweep.ensemble import Ensemble
from repsweep.sweep.faults import Faults
from repsweep.sweep.followups import Followup, plan_near_optimal, plan_redispatch
from repsweep.sweep.probe import Probe, probe
from repsweep.sweep.scenario_table import NAME
from repsweep.sweep.session import Work
from repsweep.sweep.study import Spec, Study, spec_of

_TIMELINE = {"method": "", "period_hours": 0.0, "n_periods": 0, "step_hours": 0.0, "storage": ""}
_LIBRARIES = ("repsweep", "numpy", "scipy", "numba", "pyomo", "piqp", "highspy", "gurobipy", "xarray", "zarr")


@dataclass(frozen=True)
class Plan:
    """A study, placed in its run.

    Attributes:
        ensemble: All scenarios of the store, those of earlier studies included.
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
    faults, settings, model = Faults(spec.file), spec.settings, spec.source.load()
    inputs, timelines, trial = _examine(spec, run, faults)
    identity = {"model": spec.source.identity(), "data": inputs.checksums(), "parameters": spec.ensemble.base}
    identity = json.loads(json.dumps(identity, default=str))
    voll = settings.redispatch.voll if settings.redispatch else None
    if (old := stored_layout(run)) is not None:
        resume.refuse_changes(run, old, identity, spec.ensemble, voll)
    ensemble, scenarios = resume.merge_scenarios(old, spec.ensemble)
    options, positions = resume.merge_rows(old, "timeline", [row for row, _ in timelines])
    reductions = {at: reduction for at, (_, reduction) in zip(positions, timelines, strict=True)}

    outputs = {name: Variable(values.dims, values.unit) for name, values in trial.outputs.items()}
    main = Stage(MAIN, "timeline", {"cost": Variable(unit=model.cost_unit), **outputs})
    stages = [Followup(main, _labels(old, trial), scenarios, positions)]
    if settings.redispatch:
        with faults.at("[redispatch]"):
            rows = {at: row for at, (row, _) in zip(positions, timelines, strict=True)}
            stages.append(plan_redispatch(settings.redispatch, model, trial, scenarios, rows))
    if settings.near_optimal:
        with faults.at("[near_optimal]"):
            stages.append(plan_near_optimal(settings.near_optimal, trial, old, ensemble, scenarios))
    parts = [
        _scenario_coordinates(ensemble),
        {name: Fixed(("timeline",), values) for name, values in options.items()},
        describe_periods(run, old, reductions, len(options["method"]), inputs),
        describe_inputs(old, reductions, len(options["method"]), inputs),
        *(stage.fixed for stage in stages),
    ]
    names = [
        *CASE_DIMS,
        "in_study",
        *(n for part in parts for n in part),
        *(n for s in stages for n in s.stage.variables),
    ]
    for name in [n for n, count in Counter(names).items() if count > 1 or (n in outputs and n in ("cost", *RECORD))]:
        faults.add("[model]", f"the store has another use for the name {name!r}. Rename that parameter or output.")
    faults.raise_any()
    attrs = (old.attrs if old else {}) | _attrs(spec, inputs, identity, trial) | ({"voll": voll} if voll else {})
    layout = _layout(old, stages, parts, len(ensemble.rows), attrs)

    dims = {dim for stage in stages for variable in stage.stage.results.values() for dim in variable.dims}
    labels, solver = {dim: layout.labels(dim) for dim in sorted(dims)}, settings.solver
    work = Work(spec.source, inputs, spec.ensemble.base, labels, solver.name, solver.time_limit or np.inf)
    return Plan(
        spec,
        run,
        layout,
        work,
        trial,
        ensemble,
        reductions,
        _notices(inputs, timelines),
        old.sizes if old else None,
    )


def _examine(spec: Spec, run: Path, faults: Faults) -> tuple[Inputs, list[tuple[dict[str, Any], Reduction]], Probe]:
    """All that can be found out without looking at earlier results."""
    if spec.settings.solver.name == "gurobi" and find_spec("gurobipy") is None:
        faults.add("[solver] name", "'gurobi' needs gurobipy. Install it: pip install gurobipy")
    if any(path.exists() and not path.is_dir() for path in (run, *run.parents)):
        raise InputError(f"{run} cannot be the run's folder, as a file is in the way. Choose another with -o.")
    with faults.at("[model] data"):
        inputs = spec.source.read(spec.data, spec.folder)
        timelines = _choose_periods(spec, inputs, faults)
        with faults.at("[model]"):
            trial = probe(spec, inputs)
    faults.raise_any()
    return inputs, timelines, trial


def _layout(
    old: Layout | None,
    stages: list[Followup],
    parts: list[dict[str, Fixed]],
    n_scenarios: int,
    attrs: dict[str, Any],
) -> Layout:
    """The stored stages and arrays with the study's laid over them, and a mask of the cells that it wants."""
    layout = Layout(dict(old.stages) if old else {}, {name: a for part in parts for name, a in part.items()}, attrs)
    layout.stages |= {planned.stage.name: planned.stage for planned in stages}
    masks = {stage.key("in_study") for stage in layout.stages.values()}
    if old is not None:
        layout.fixed |= {name: a for name, a in old.fixed.items() if name not in layout.fixed and name not in masks}
    sizes = layout.sizes
    for name, stage in layout.stages.items():
        mask = np.zeros((n_scenarios, sizes[stage.dim]), bool)
        for planned in stages:
            if planned.stage.name == name:
                mask[np.ix_(planned.scenarios, planned.columns)] = True
        layout.fixed[stage.key("in_study")] = Fixed(("scenario", stage.dim), mask, coordinate=False)
    return layout


def _scenario_coordinates(ensemble: Ensemble) -> dict[str, Fixed]:
    columns = resume.columns(ensemble.names, ensemble.rows)
    if ensemble.titles:
        columns[NAME] = np.array([ensemble.titles.get(at, "") for at in range(len(ensemble.rows))], object)
    return {name: Fixed(("scenario",), values) for name, values in columns.items()}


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


def _labels(old: Layout | None, trial: Probe) -> dict[str, Fixed]:
    """The labels of each output dimension, the stored ones first."""
    found: dict[str, dict[str, None]] = {}
    for values in trial.outputs.values():
        for axis, dim in enumerate(values.dims):
            known = found.setdefault(dim, dict.fromkeys(old.labels(dim) if old else []))
            known.update(dict.fromkeys(labels[axis] for labels in values.cells))
    return {dim: Fixed((dim,), np.array(list(labels), object)) for dim, labels in found.items()}


def _attrs(spec: Spec, inputs: Inputs, identity: dict[str, Any], trial: Probe) -> dict[str, Any]:
    """Nested values are JSON text, which netCDF can hold too."""
    settings = {
        name: table.model_dump(exclude_none=True)
        for name in ("benchmark", "solver")
        if (table := getattr(spec.settings, name))
    }
    model = {
        "name": spec.source.name,
        "data": spec.data,
        **{k: v for k, v in identity["parameters"].items() if v is not None},
    }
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
        "quantities": json.dumps([asdict(quantity) for quantity in trial.quantities]),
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
