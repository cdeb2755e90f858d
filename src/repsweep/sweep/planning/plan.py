"""Check everything about a study, and work out its store and its cases. Nothing is solved or written."""

import logging
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path

import numpy as np

from repsweep.data.inputs import Inputs
from repsweep.errors import InputError
from repsweep.model.compiled import QUADRATIC_REFUSAL
from repsweep.model.parameters import field_of
from repsweep.model.registry import ModelSource
from repsweep.store.layout import CASE_DIMS, SYNTHETIC_NOTICE, Fixed, Layout
from repsweep.store.writer import stored_layout
from repsweep.sweep.case import ParameterValue
from repsweep.sweep.context import ModelInfo, PlannedTimeline, RunContext
from repsweep.sweep.coordinates import as_arrays, merge_rows
from repsweep.sweep.planning import resume
from repsweep.sweep.planning.attributes import identity_of, store_attributes
from repsweep.sweep.planning.description import describe_timelines
from repsweep.sweep.planning.reductions import prepare_variants, reduce_timelines
from repsweep.sweep.planning.stored_periods import keep_stored_periods, keep_stored_scaling
from repsweep.sweep.planning.trial_build import all_parameters, try_model
from repsweep.sweep.selections import find_selections, with_choice
from repsweep.sweep.stages import STAGES
from repsweep.sweep.stages.base import PlanContext, Stage, StagePlan
from repsweep.sweep.study.ensemble import Ensemble
from repsweep.sweep.study.faults import Faults
from repsweep.sweep.study.scenario_table import NAME
from repsweep.sweep.study.study import Spec, Study, spec_of

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class Plan:
    """A study, placed in its run.

    Attributes:
        context: Its scenarios and timelines, its model, and the layout that the store is to have.
        stages: Each stage that the run has, with its part of the store.
        run_context: What goes to each worker.
        notices: What the user should know, though it is no fault.
    """

    spec: Spec
    run: Path
    context: PlanContext
    stages: dict[Stage, StagePlan]
    run_context: RunContext
    notices: list[str]

    @property
    def layout(self) -> Layout:
        """The layout that the store is to have."""
        return self.context.layout

    @property
    def info(self) -> ModelInfo:
        """What the trial build showed of the model."""
        return self.context.info

    @property
    def ensemble(self) -> Ensemble:
        """All scenarios of the store, those of earlier studies included."""
        return self.context.ensemble

    @property
    def timelines(self) -> dict[int, PlannedTimeline]:
        """This study's timelines, by position."""
        return self.context.timelines

    @property
    def stored_sizes(self) -> dict[str, int] | None:
        """The sizes of the store that the plan was fitted to, if there was one."""
        return self.context.stored.sizes if self.context.stored else None

    def structure(self, scenario: int) -> tuple[ParameterValue, ...]:
        """Return a scenario's structural parameters. Scenarios that agree on them share their constraints."""
        row = zip(self.ensemble.names, self.ensemble.rows[scenario], strict=True)
        return tuple(value for name, value in row if field_of(name) in self.info.structural_parameters)


def default_run(study: Study) -> Path:
    """Return where a study's results go unless the user says."""
    return Path("runs") / study.name


def make_plan(study: Study, run: Path | None = None) -> Plan:
    """Read the data, choose the periods, try the model, and compare it all with what the run holds.

    Args:
        study: The study.
        run: The run's folder. With None, the plan is that of a new run which will store nothing.

    Raises:
        InputError: With the faults found, or with what has changed since the stored results.
    """
    if run is not None and any(path.exists() and not path.is_dir() for path in (run, *run.parents)):
        raise InputError(f"{run} cannot be the run's folder, as a file is in the way. Choose another with -o.")
    spec, inputs, reduced, info = _examine(spec_of(study))
    stored = None if run is None else stored_layout(run)
    folder = run or Path()

    identity = identity_of(spec, inputs)
    if stored is not None:
        resume.refuse_changes(folder, stored, identity, spec.ensemble)
        identity = resume.with_earlier_builds(stored, identity)
    context, notices = _place_in_run(spec, reduced, info, folder, stored)
    context.layout.attrs = (stored.attrs if stored else {}) | store_attributes(spec, inputs, identity, info)

    stages = _plan_stages(spec, context)
    for stage_plan in stages.values():
        if stored is not None:
            resume.refuse_other_settings(folder, stored, stage_plan.binding_attrs)
        context.layout.attrs |= {**stage_plan.attrs, **stage_plan.binding_attrs}
        notices += stage_plan.notices
    _complete_layout(context, list(stages.values()))
    logger.info("Planned %d scenarios on %d timelines", len(context.scenarios), len(context.timelines))
    return Plan(spec, folder, context, stages, _run_context(spec, context), list(dict.fromkeys(notices)))


def _examine(spec: Spec) -> tuple[Spec, Inputs, list[PlannedTimeline], ModelInfo]:
    """Find out all that needs no earlier results. The study that is returned has the defaults that its data give."""
    faults = Faults(spec.file)
    if spec.settings.solver.name == "gurobi" and find_spec("gurobipy") is None:
        faults.add("[solver] name", "'gurobi' needs gurobipy. Install it: pip install gurobipy")
    with faults.at(spec.source.place_of_data):
        inputs = spec.source.read_for(all_parameters(spec), spec.data, spec.folder, spec.options)
        logger.info("Read the data: %d steps of %g h", inputs.n_steps, inputs.step_hours)
        with faults.at("[model]"):
            with spec.source.blamed():
                spec = spec.with_defaults(spec.source.load()().defaults(inputs))
            aggregators = prepare_variants(spec, inputs)
            timelines = reduce_timelines(spec, aggregators, faults)
            logger.info("Chose the periods of %d timelines", len(timelines))
            info = try_model(spec, next(iter(aggregators.values())).inputs)
    faults.raise_any()
    return spec, inputs, timelines, info


def _place_in_run(
    spec: Spec, reduced: list[PlannedTimeline], info: ModelInfo, run: Path, stored: Layout | None
) -> tuple[PlanContext, list[str]]:
    """Give the study's scenarios and timelines their positions in the store. Return that, and some notices."""
    notices = _data_notices(spec.source, reduced) + info.notices
    ensemble, scenarios = resume.merge_scenarios(stored, spec.ensemble)
    options, positions = merge_rows(stored, "timeline", [timeline.spec.row for timeline in reduced])
    timelines = dict(zip(positions, reduced, strict=True))

    selections = find_selections(stored, timelines)
    for position, selection in selections.of_timeline.items():
        if selection in selections.chosen:
            timelines[position] = with_choice(timelines[position], selections.chosen[selection])
    kept = keep_stored_periods(run, stored, timelines) if stored else {}
    if kept:
        timelines |= kept
        notices.append(
            f"This installation would choose other periods for {len(kept):,} of the stored timelines. They keep theirs."
        )
    shrunk = keep_stored_scaling(stored, timelines) if stored else {}
    if shrunk:
        timelines |= shrunk
        notices.append(
            f"In {len(shrunk):,} of the stored timelines, rescaling has changed the extreme periods too, which is "
            "wrong. They stay so, as results never mix. Solve them again in a new run, with -o FOLDER."
        )

    layout = Layout(stages=dict(stored.stages) if stored else {})
    layout.fixed |= _scenario_coordinates(ensemble)
    timeline_arrays = {name: Fixed(("timeline",), values) for name, values in options.items()}
    timeline_arrays |= describe_timelines(stored, timelines, selections.waiting_timelines(), len(options["method"]))
    faults = Faults(spec.file)
    _refuse_second_uses(faults, [*layout.fixed, *timeline_arrays])
    faults.raise_any()
    layout.fixed |= timeline_arrays
    model, tables = spec.source.load(), spec.settings.stage_tables
    return PlanContext(model, info, tables, ensemble, scenarios, timelines, selections, stored, layout), notices


def _plan_stages(spec: Spec, context: PlanContext) -> dict[Stage, StagePlan]:
    """Let each stage plan its part of the store, and add that to the context's layout."""
    faults, layout = Faults(spec.file), context.layout
    names = [*CASE_DIMS, *layout.fixed]
    stage_of_name: dict[str, Stage] = {}
    stages: dict[Stage, StagePlan] = {}
    for stage_class in STAGES:
        if stage_class.table and stage_class.table not in context.tables:
            continue
        stage = stage_class(context)
        with faults.at(stage.place()):
            stage_plan = stage.plan()
            if stage_plan is None:
                continue
            if context.info.is_quadratic and stage.needs_model and not stage.is_main:
                raise InputError(QUADRATIC_REFUSAL)
            if not any(other.name == stage.name for other in stages):  # Stages may share a table.
                own = [*stage_plan.arrays, *stage_plan.layout.variables, stage_plan.layout.key("in_study")]
                _refuse_names_of_other_stages(stage, own, stage_of_name)
                stage_of_name |= dict.fromkeys(own, stage)
                names += own
            stages[stage] = stage_plan
            layout.stages[stage.name] = stage_plan.layout
            layout.fixed |= stage_plan.arrays
    _refuse_second_uses(faults, names)
    faults.raise_any()
    return stages


def _refuse_names_of_other_stages(stage: Stage, names: list[str], stage_of_name: Mapping[str, Stage]) -> None:
    """Raise if two stages have an array of one name. The main stage's names are the user's, and are checked later."""
    for name in names:
        if name in stage_of_name and not stage_of_name[name].is_main:
            both = f"{stage_of_name[name].name!r} and {stage.name!r}"
            raise InputError(f"the stages {both} both store {name!r}. Begin a result's name with its stage's.")


def _refuse_second_uses(faults: Faults, names: list[str]) -> None:
    for name, count in Counter(names).items():
        if count > 1:
            faults.add("[model]", f"the store has another use for the name {name!r}. Rename that parameter or output.")


def _complete_layout(context: PlanContext, stage_plans: list[StagePlan]) -> None:
    """Add the arrays that only earlier studies had, and for each stage a mask of the cases that this study wants."""
    layout = context.layout
    masks = {stage.key("in_study") for stage in layout.stages.values()}
    if context.stored is not None:
        for name, array in context.stored.fixed.items():
            if name not in masks:
                layout.fixed.setdefault(name, array)
    sizes = layout.sizes | {"scenario": len(context.ensemble.rows)}
    for name, stage in layout.stages.items():
        mask = np.zeros((sizes[stage.rows], sizes[stage.dim]), bool)
        for stage_plan in stage_plans:
            if stage_plan.layout.name == name:
                mask[stage_plan.cells] = True
        layout.fixed[stage.key("in_study")] = Fixed((stage.rows, stage.dim), mask, coordinate=False)


def _scenario_coordinates(ensemble: Ensemble) -> dict[str, Fixed]:
    arrays = as_arrays(ensemble.names, ensemble.rows)
    if ensemble.titles:
        arrays[NAME] = np.array([ensemble.titles.get(scenario, "") for scenario in range(len(ensemble.rows))], object)
    return {name: Fixed(("scenario",), values) for name, values in arrays.items()}


def _run_context(spec: Spec, context: PlanContext) -> RunContext:
    layout, sizes, solver = context.layout, context.layout.sizes, spec.settings.solver
    dims = {dim for stage in layout.stages.values() for result in stage.results.values() for dim in result.dims}
    return RunContext(
        source=spec.source,
        info=context.info,
        inputs={timeline.spec.variant: timeline.aggregator.inputs for timeline in context.timelines.values()},
        base=spec.ensemble.base,
        labels={dim: layout.labels(dim) for dim in sorted(dims)},
        shapes={
            stage.name: {name: tuple(sizes[dim] for dim in result.dims) for name, result in stage.results.items()}
            for stage in layout.stages.values()
        },
        solver=solver.name,
        time_limit=solver.time_limit or np.inf,
    )


def _data_notices(source: ModelSource, timelines: list[PlannedTimeline]) -> list[str]:
    notices = []
    for timeline in timelines:
        inputs, reduction = timeline.aggregator.inputs, timeline.reduction
        if inputs.synthetic:
            notices.append(SYNTHETIC_NOTICE)
        notices += inputs.notices
        notices += source.timeline_notices(inputs, reduction)
        left_over = inputs.n_steps % reduction.period_steps
        if left_over and reduction.stretches is None:
            notices.append(
                f"Periods of {reduction.period_steps * inputs.step_hours:g} hours leave the last "
                f"{left_over * inputs.step_hours:g} over. They add to the weight of the period most like them."
            )
    return notices
