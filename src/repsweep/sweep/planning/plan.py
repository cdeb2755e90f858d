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

from repsweep.aggregation.methods import Refined
from repsweep.data.inputs import HOURS_PER_YEAR, Inputs
from repsweep.errors import InputError
from repsweep.model.parameters import field_of
from repsweep.solver.problem import TOLERANCE
from repsweep.store.layout import CASE_DIMS, RECORD, SYNTHETIC_NOTICE, Fixed, Layout, StageLayout, Variable
from repsweep.store.writer import stored_layout
from repsweep.sweep.case import MAIN
from repsweep.sweep.planning import resume
from repsweep.sweep.planning.description import describe
from repsweep.sweep.planning.followups import Followup, plan_near_optimal, plan_redispatch
from repsweep.sweep.planning.probes import plan_refinement
from repsweep.sweep.planning.reductions import Reduced, prepare_variants, reduce_all
from repsweep.sweep.planning.selections import Selections, decided, find_selections, plan_selections
from repsweep.sweep.planning.stored_periods import keep_stored_periods, keep_stored_scaling
from repsweep.sweep.planning.trial import Trial, try_model
from repsweep.sweep.study.ensemble import Ensemble
from repsweep.sweep.study.faults import Faults
from repsweep.sweep.study.scenario_table import NAME
from repsweep.sweep.study.study import Spec, Study, spec_of
from repsweep.sweep.worker import RunContext

_LIBRARIES = (
    "repsweep",
    "numpy",
    "scipy",
    "numba",
    "pyomo",
    "piqp",
    "highspy",
    "gurobipy",
    "xarray",
    "zarr",
    "scikit-learn",
    "tsam",
)


@dataclass(frozen=True)
class Plan:
    """A study, placed in its run.

    Attributes:
        ensemble: All scenarios of the store, those of earlier studies included.
        timelines: This study's, by position.
        notices: What the user should know, though it is no fault.
        stored_sizes: Of the store that the plan was fitted to, if there was one.
    """

    spec: Spec
    run: Path
    layout: Layout
    work: RunContext
    trial: Trial
    ensemble: Ensemble
    timelines: dict[int, Reduced]
    selections: Selections
    notices: list[str]
    stored_sizes: dict[str, int] | None

    def structure(self, scenario: int) -> tuple[Any, ...]:
        """Scenarios for which this is equal share their constraints."""
        row = zip(self.ensemble.names, self.ensemble.rows[scenario], strict=True)
        return tuple(value for name, value in row if field_of(name) in self.trial.structural)


def default_run(study: Study) -> Path:
    """Where a study's results go unless the user says."""
    return Path("runs") / study.name


def make_plan(study: Study, run: Path) -> Plan:
    """Read the data, choose the periods, try the model, and compare it all with what the run holds.

    Raises:
        InputError: With the faults found, or with what has changed since the stored results.
    """
    spec, inputs, reduced, trial = examine(spec_of(study), run)
    faults, settings, model = Faults(spec.file), spec.settings, spec.source.load()
    shared = {name: value for name, value in spec.ensemble.base.items() if name not in model.timeline_parameters}
    identity = {"model": spec.source.identity(), "data": inputs.checksums(), "parameters": shared}
    identity = json.loads(json.dumps(identity, default=str))
    voll = settings.redispatch.voll if settings.redispatch else None
    if (old := stored_layout(run)) is not None:
        resume.refuse_changes(run, old, identity, spec.ensemble, voll)
    ensemble, scenarios = resume.merge_scenarios(old, spec.ensemble)
    options, positions = resume.merge_rows(old, "timeline", [timeline.wanted.row for timeline in reduced])
    timelines = dict(zip(positions, reduced, strict=True))
    selections = find_selections(old, timelines)
    for at, selection in selections.of.items():
        if selection in selections.chosen:
            timelines[at] = decided(timelines[at], selections.chosen[selection])
    kept = keep_stored_periods(run, old, timelines) if old else {}
    timelines |= kept
    shrunk = keep_stored_scaling(old, timelines) if old else {}
    timelines |= shrunk
    described = describe(old, timelines, selections.undecided, len(options["method"]))

    outputs = {name: Variable(values.dims, values.unit) for name, values in trial.outputs.items()}
    main = StageLayout(MAIN, "timeline", {"cost": Variable(unit=model.cost_unit), **outputs})
    stages = [Followup(main, _labels(old, trial), np.ix_(scenarios, positions))]
    stages += plan_selections(old, selections, Layout(fixed=described).sizes)
    with faults.at("[[aggregation]] refined"):
        refined = {at: method for at, method in selections.methods.items() if isinstance(method, Refined)}
        refinement, warnings = plan_refinement(old, selections, refined, model, trial, ensemble, scenarios)
        stages += refinement
    if settings.redispatch:
        with faults.at("[redispatch]"):
            rows = {at: timeline.wanted.row for at, timeline in timelines.items()}
            stages.append(plan_redispatch(settings.redispatch, model, trial, scenarios, rows))
    if settings.near_optimal:
        with faults.at("[near_optimal]"):
            benchmark = next(at for at, timeline in timelines.items() if timeline.wanted.options is None)
            stages.append(plan_near_optimal(settings.near_optimal, trial, old, ensemble, scenarios, benchmark))
    parts = [
        _scenario_coordinates(ensemble),
        {name: Fixed(("timeline",), values) for name, values in options.items()},
        described,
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
    attrs["selection_notices"] = "\n".join(warnings)
    layout = _layout(old, stages, parts, len(ensemble.rows), attrs)

    dims = {dim for stage in stages for variable in stage.stage.results.values() for dim in variable.dims}
    labels, solver = {dim: layout.labels(dim) for dim in sorted(dims)}, settings.solver
    variants = {timeline.wanted.variant: timeline.aggregator.inputs for timeline in reduced}
    work = RunContext(
        spec.source, variants, spec.ensemble.base, labels, trial.quantities, solver.name, solver.time_limit or np.inf
    )
    stored_sizes = old.sizes if old else None
    notices = _notices(reduced) + trial.notices + warnings
    if shrunk:
        notices.append(
            f"In {len(shrunk):,} of the stored timelines, rescaling has changed the extreme periods too, which is "
            "wrong. They stay so, as results never mix. Solve them again in a new run, with -o FOLDER."
        )
    if kept:
        notices.append(
            f"This installation would choose other periods for {len(kept):,} of the stored timelines. They keep theirs."
        )
    return Plan(spec, run, layout, work, trial, ensemble, timelines, selections, notices, stored_sizes)


def examine(spec: Spec, run: Path) -> tuple[Spec, Inputs, list[Reduced], Trial]:
    """All that can be found out without looking at earlier results: the study with its data's defaults, and more."""
    faults = Faults(spec.file)
    if spec.settings.solver.name == "gurobi" and find_spec("gurobipy") is None:
        faults.add("[solver] name", "'gurobi' needs gurobipy. Install it: pip install gurobipy")
    if any(path.exists() and not path.is_dir() for path in (run, *run.parents)):
        raise InputError(f"{run} cannot be the run's folder, as a file is in the way. Choose another with -o.")
    with faults.at("[model] data"):
        inputs = spec.source.read(spec.data, spec.folder, spec.options)
        with faults.at("[model]"):
            with spec.source.blamed():
                spec = spec.with_defaults(spec.source.load()().defaults(inputs))
            aggregators = prepare_variants(spec, inputs)
            reduced = reduce_all(spec, aggregators, faults)
            trial = try_model(spec, next(iter(aggregators.values())).inputs)
    faults.raise_any()
    return spec, inputs, reduced, trial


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
    sizes = layout.sizes | {"scenario": n_scenarios}
    for name, stage in layout.stages.items():
        mask = np.zeros((sizes[stage.rows], sizes[stage.dim]), bool)
        for planned in stages:
            if planned.stage.name == name:
                mask[
                    tuple(np.array(planned.cells, int).reshape(-1, 2).T)
                    if isinstance(planned.cells, list)
                    else planned.cells
                ] = True
        layout.fixed[stage.key("in_study")] = Fixed((stage.rows, stage.dim), mask, coordinate=False)
    return layout


def _scenario_coordinates(ensemble: Ensemble) -> dict[str, Fixed]:
    columns = resume.columns(ensemble.names, ensemble.rows)
    if ensemble.titles:
        columns[NAME] = np.array([ensemble.titles.get(at, "") for at in range(len(ensemble.rows))], object)
    return {name: Fixed(("scenario",), values) for name, values in columns.items()}


def _labels(old: Layout | None, trial: Trial) -> dict[str, Fixed]:
    """The labels of each output dimension, the stored ones first."""
    found: dict[str, dict[str, None]] = {}
    for values in trial.outputs.values():
        for axis, dim in enumerate(values.dims):
            known = found.setdefault(dim, dict.fromkeys(old.labels(dim) if old else []))
            known.update(dict.fromkeys(labels[axis] for labels in values.cells))
    return {dim: Fixed((dim,), np.array(list(labels), object)) for dim, labels in found.items()}


def _attrs(spec: Spec, inputs: Inputs, identity: dict[str, Any], trial: Trial) -> dict[str, Any]:
    """Nested values are JSON text, which netCDF can hold too."""
    settings = {
        name: table.model_dump(exclude_none=True)
        for name in ("benchmark", "solver")
        if (table := getattr(spec.settings, name))
    }
    data = spec.tables["model"]["data"]
    given = {k: v for k, v in json.loads(json.dumps(spec.ensemble.base, default=str)).items() if v is not None}
    model = {"name": spec.source.name, "data": data, **given}
    versions = {}
    for library in _LIBRARIES:
        with suppress(PackageNotFoundError):
            versions[library] = version(library)
    return {
        "model": spec.source.name,
        "data": data if isinstance(data, str) else ", ".join(data.values()),
        "data_notices": "\n".join(inputs.notices),
        "timeline_parameters": json.dumps(list(spec.source.load().timeline_parameters)),
        "data_source": inputs.source,
        "synthetic": int(inputs.synthetic),
        "tolerance": TOLERANCE,
        "study": json.dumps(spec.tables | settings | {"model": model}, default=str),
        "identity": json.dumps(identity),
        "quantities": json.dumps([asdict(quantity) for quantity in trial.quantities]),
        "versions": json.dumps(versions),
    }


def _notices(timelines: list[Reduced]) -> list[str]:
    notices = []
    for _, aggregator, reduction in timelines:
        inputs, length = aggregator.inputs, reduction.period_steps
        notices += [*([SYNTHETIC_NOTICE] if inputs.synthetic else []), *inputs.notices]
        if inputs.hours < HOURS_PER_YEAR:
            notices.append(f"The data cover {inputs.hours:g} hours. Costs and energies are scaled to a year.")
        if (rest := inputs.n_steps % length) and reduction.stretches is None:
            notices.append(
                f"Periods of {length * inputs.step_hours:g} hours leave the last {rest * inputs.step_hours:g} over. "
                "They add to the weight of the period most like them."
            )
    return list(dict.fromkeys(notices))
