"""Measure a study on this machine with a few trial solves, within limits that suit a login node.

They run in a solving process like those of a run, so their memory is a case's, and a crash or a hang ends only them.
"""

import logging
import math
import os
import pickle
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from typing import NamedTuple

import psutil

from repsweep.aggregation.reduction import Reduction
from repsweep.jobs.child import BUILT, READY, Arguments, LogLine
from repsweep.jobs.machine import free_memory_mb
from repsweep.jobs.solving_process import SolvingProcess
from repsweep.status import Status
from repsweep.sweep.case import Case, Column, Outcome
from repsweep.sweep.planning.case_graph import CaseGraph
from repsweep.sweep.planning.extrapolation import Estimate, Growth, Measurement, estimate_columns
from repsweep.sweep.planning.trial_timelines import TrialTimelines, kinds_of_timeline, with_trials
from repsweep.sweep.stages.trial import Timing

logger = logging.getLogger(__name__)

_POLL_SECONDS = 0.05
_GRACE = 1.25
"""A solver stops by itself at its limit, between two iterations. At this many times the limit it is killed."""
_HANGS_AFTER = 3
"""A trial that takes this many times as long on the clock as its CPU time should is taken to hang."""
_LEAST_SECONDS = 0.5
"""With less CPU time left, no trial starts."""
_MEMORY_TO_PLAN_WITH = 0.7
"""A trial starts only if it should need at most this share of the memory that it may take."""
_MOST_FAILURES = 2
"""One timeline may be infeasible where others are not. After this many, no more are tried."""


class Limits(NamedTuple):
    """What all trials together may take.

    Attributes:
        cpu_seconds: For building and solving.
        clock_seconds: For everything. That includes starting processes, and compiling kernels on the first use.
        memory_mb: At any moment. They never take more than half of what is free.
    """

    cpu_seconds: float = 20.0
    clock_seconds: float = 120.0
    memory_mb: float = 2000.0


@dataclass
class Trials:
    """What the trials have shown.

    Attributes:
        estimates: For the columns that they say something of.
        measurements: By whether storage is linked.
        cpu_seconds: What they took, the start of their processes included.
        start_seconds: The CPU time in which a solving process gets ready.
        notes: What went wrong, and why they may mislead.
    """

    estimates: dict[Column, Estimate] = field(default_factory=dict)
    measurements: dict[bool, list[Measurement]] = field(default_factory=dict)
    cpu_seconds: float = 0.0
    start_seconds: float = 0.0
    notes: list[str] = field(default_factory=list)


class _Ended(Exception):
    """The solving process has ended, or had to be killed. The message says why."""


class _WatchedProcess:
    """A solving process that is killed when it passes its time or its memory.

    Attributes:
        cpu_seconds: What it had taken when it was last seen.
    """

    def __init__(self, process: SolvingProcess, clock_end: float, memory_mb: float) -> None:
        self.cpu_seconds = 0.0
        self._process, self._clock_end, self._memory_mb = process, clock_end, memory_mb
        self._started = time.monotonic()

    def wait_until_ready(self) -> None:
        """Wait until it has loaded the model and the solver."""
        answer = self._answer(math.inf, self._clock_end)
        if answer != READY:
            raise _Ended(answer.message if isinstance(answer, Outcome) else answer)

    def on_the_clock(self, cpu_seconds: float) -> float:
        """Return how long some CPU time will take, at the share of a core that it has had so far."""
        now = time.monotonic()
        stretch = max((now - self._started) / max(self.cpu_seconds, _POLL_SECONDS), 1)
        return min(stretch * cpu_seconds, (self._clock_end - now) / _GRACE)

    def solve(self, reduction: Reduction, case: Case, cpu_seconds: float) -> Outcome:
        """Return the outcome of a trial that should take at most some CPU time."""
        cpu_end = self.cpu_seconds + _GRACE * cpu_seconds
        clock_end = min(time.monotonic() + _HANGS_AFTER * self.on_the_clock(cpu_seconds), self._clock_end)
        with suppress(ConnectionError):  # If it has ended, waiting for its answer tells why.
            self._process.connection.send(reduction)
            self._process.send(case)
        answer = self._answer(cpu_end, clock_end)
        assert isinstance(answer, Outcome)
        return answer

    def _answer(self, cpu_end: float, clock_end: float) -> str | Outcome:
        connection = self._process.connection
        while True:
            has_message = connection.poll(_POLL_SECONDS)
            with suppress(psutil.Error):
                self.cpu_seconds = sum(psutil.Process(self._process.pid).cpu_times()[:4])
            if has_message:
                try:
                    message = connection.recv()
                except (EOFError, ConnectionError):
                    raise _Ended(self._process.close().message) from None
                if message != BUILT and not isinstance(message, LogLine):
                    return message
            if self.cpu_seconds > cpu_end or time.monotonic() > clock_end:
                raise _Ended("It did not end in the time that trials may take.")
            if self._process.memory_mb() > self._memory_mb:
                raise _Ended(f"It needed more than the {self._memory_mb:,.0f} MB that trials may take.")


@contextmanager
def _solving_process(work: bytes) -> Iterator[SolvingProcess]:
    """Start a solving process with one thread, and kill it however the block ends."""
    with tempfile.TemporaryFile() as threads:
        os.pwrite(threads.fileno(), bytes([1]), 0)
        process = SolvingProcess(work, Arguments(os.getpid(), -1, threads.fileno(), "plan", logging.WARNING, ""))
        try:
            yield process
        finally:
            if not process.connection.closed:
                process.kill(Outcome(Status.PENDING))
                process.close()


def run_trials(graph: CaseGraph, use_licence: bool = False, limits: Limits | None = None) -> Trials:
    """Time a study's middle scenario on ever longer timelines, and extrapolate to all its cases. Nothing is stored.

    Args:
        graph: The study's cases.
        use_licence: Whether Gurobi may be started. If not, the solver "auto" stands in for it.
        limits: By default those of `Limits`.
    """
    limits, trials, context = limits or Limits(), Trials(), with_trials(graph.plan.run_context)
    if context.solver == "gurobi" and not use_licence:
        context = context._replace(solver="auto")
        trials.notes.append(
            "Gurobi would take a licence, so the trials used the solver 'auto', and the run may take several times "
            "more or less. `repsweep plan --use-licence` times Gurobi itself."
        )
    if context.info.has_integers:
        trials.notes.append("With integer variables, a case can take far longer than shorter ones suggest.")

    work, kinds = pickle.dumps(context), kinds_of_timeline(graph)
    clock_end, memory_mb = time.monotonic() + limits.clock_seconds, min(limits.memory_mb, free_memory_mb() / 2)
    cpu_left = limits.cpu_seconds
    # A process keeps much of the memory that it has used, so each kind of timeline gets a fresh one.
    for number, linked in enumerate(kinds):
        kinds_left, now = len(kinds) - number, time.monotonic()
        with _solving_process(work) as process:
            watched = _WatchedProcess(process, now + (clock_end - now) / kinds_left, memory_mb)
            try:
                watched.wait_until_ready()
            except _Ended as reason:
                trials.notes.append(f"The trial solves could not start. {reason}")
                break
            trials.start_seconds = watched.cpu_seconds
            budget = Limits(cpu_left / kinds_left, memory_mb=_MEMORY_TO_PLAN_WITH * memory_mb)
            measurements = _climb(watched, TrialTimelines(graph, linked), budget, trials.notes)
        if measurements:
            trials.measurements[linked] = measurements
        cpu_left -= watched.cpu_seconds - trials.start_seconds
        trials.cpu_seconds += watched.cpu_seconds

    size = graph.plan.info.entries_per_step
    growths = {linked: Growth(measurements, linked, size) for linked, measurements in trials.measurements.items()}
    trials.estimates = estimate_columns(graph, growths)
    return trials


def _climb(process: _WatchedProcess, timelines: TrialTimelines, budget: Limits, notes: list[str]) -> list[Measurement]:
    """Try ever longer timelines until the budget is spent. What goes wrong is added to the notes."""
    measurements: list[Measurement] = []
    cpu_end, n_failures = process.cpu_seconds + budget.cpu_seconds, 0
    while n_failures < _MOST_FAILURES:
        # The last trial may use the grace too, and the budget must hold even then.
        seconds = (cpu_end - process.cpu_seconds) / _GRACE
        reduction = timelines.choose(measurements, seconds, budget.memory_mb)
        clock_seconds = process.on_the_clock(seconds)
        if reduction is None or min(seconds, clock_seconds) < _LEAST_SECONDS:
            break
        steps = reduction.n_steps
        logger.info("Timing a trial solve on %d steps", steps)
        try:
            outcome = process.solve(reduction, timelines.case(clock_seconds), seconds)
        except _Ended as reason:
            notes.append(f"The trial solve on {steps:,} steps has no result. {reason}")
            break
        if outcome.status == Status.OPTIMAL:
            timing = Timing(**outcome.results)  # type: ignore[arg-type]
            measurements.append(Measurement(steps, timing, outcome.peak_memory_mb))
            logger.info("It took %.0f MB, and %s", outcome.peak_memory_mb, timing)
        else:
            notes.append(f"The trial solve on {steps:,} steps ended as {outcome.status.label}. {outcome.message}")
            n_failures += 1
    return measurements
