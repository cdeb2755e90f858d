"""The kinds of case that a study can have, one class each. The planner, the driver and the worker name none."""

from repsweep.sweep.stages.base import Stage
from repsweep.sweep.stages.kmedoids import ChooseMedoids
from repsweep.sweep.stages.near_optimal import NearOptimal
from repsweep.sweep.stages.optimise import Optimise
from repsweep.sweep.stages.redispatch import Redispatch
from repsweep.sweep.stages.refined.bounds import BoundByPeriods
from repsweep.sweep.stages.refined.probe import ProbePeriods
from repsweep.sweep.stages.refined.rounds import ChoosePeriods
from repsweep.sweep.stages.segments.bounds import BoundBySegments
from repsweep.sweep.stages.segments.probe import ProbeSegments
from repsweep.sweep.stages.segments.rounds import ChooseSegments

STAGES: list[type[Stage]] = [
    Optimise,
    ChooseMedoids,
    ChoosePeriods,
    ChooseSegments,
    ProbePeriods,
    ProbeSegments,
    BoundByPeriods,
    BoundBySegments,
    Redispatch,
    NearOptimal,
]
"""In the order in which they are planned. To add a stage, add it here."""
