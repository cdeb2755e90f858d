"""Commands that start and stop solving."""

import sys
from importlib.resources import as_file, files
from pathlib import Path
from typing import Annotated

import typer

from repsweep.cli.options import Out, RetryFailed, Run, StudyFile, Workers, writing
from repsweep.cli.printing import print_failures, print_summary, quoted

_INTERRUPTED = 130


def demo(out: Out = None, workers: Workers = None) -> None:
    """Run a small study on a synthetic year, offline."""
    with as_file(files("repsweep.cli") / "studies" / "demo.toml") as path:
        run(path, out, workers)


def run(
    study_file: StudyFile,
    out: Out = None,
    workers: Workers = None,
    retry_failed: RetryFailed = False,
    scheduler: Annotated[str | None, typer.Option(metavar="ADDRESS", help="Solve on this Dask cluster.")] = None,
) -> None:
    """Run or resume a study here."""
    from repsweep.jobs import run as running
    from repsweep.jobs.pool import connected
    from repsweep.sweep.planning.plan import default_run
    from repsweep.sweep.study.study import Study

    study = Study.from_file(study_file)
    folder = out or default_run(study)
    try:
        with connected(scheduler) as client:
            results = running.run(study, folder, workers=workers, client=client, retry_failed=retry_failed)
    except KeyboardInterrupt:
        print("\nStopped. Give the same command to resume.", file=sys.stderr)
        raise typer.Exit(_INTERRUPTED) from None

    from repsweep.analysis import summary
    from repsweep.analysis.report import REPORT_NAME, write_report
    from repsweep.jobs.watch import failed_cases

    print_summary(results, summary(results))
    failures = failed_cases(results, folder)
    print_failures(failures, folder)
    with writing(folder / REPORT_NAME):
        write_report(results, folder / REPORT_NAME)
    print(f"Report: {folder / REPORT_NAME}")
    raise typer.Exit(1 if failures else 0)


def submit(
    study_file: StudyFile,
    out: Out = None,
    cluster: Annotated[
        Path | None, typer.Option(metavar="FILE", help="A site's [slurm] table, under the study's own.")
    ] = None,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Print the batch scripts, and submit nothing.")] = False,
    retry_failed: RetryFailed = False,
) -> None:
    """Hand a study to SLURM, and return."""
    from repsweep.jobs.slurm import submission
    from repsweep.jobs.slurm.study_files import recording_files
    from repsweep.sweep.planning.plan import default_run
    from repsweep.sweep.study.study import Study

    with recording_files() as recording:
        study = Study.from_file(study_file)
        folder = out or default_run(study)
        if dry_run:
            for role, script in submission.scripts(study, folder, cluster).items():
                print(f"# ---- The {role}'s script ----\n{script}")
            return
        jobs = submission.submit(study, folder, cluster, retry_failed, recording)
    if jobs:
        first, *follow_ups = jobs
        print(f"Submitted the driver as job {first}. You can log out now.")
        if follow_ups:
            print(f"Follow-up jobs, which run only if they are needed: {', '.join(follow_ups)}.")
        print(f"  Watch it:  repsweep status {quoted(folder)}\n  Stop it:   repsweep cancel {quoted(folder)}")
    else:
        from repsweep.cli.inspect import status

        print("Nothing is left to solve, so nothing was submitted.")
        status(folder)


def cancel(run: Run) -> None:
    """Stop a run, and remove all its jobs."""
    from repsweep.jobs.watch import stop

    stopped = stop(run)
    print(
        f"Stopped {', '.join(stopped)}. Run or submit again to resume."
        if stopped
        else "Nothing of this run is running."
    )
