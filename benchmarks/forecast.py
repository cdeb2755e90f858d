"""What `repsweep plan` forecasts, beside the CPU time and the peak memory of the run.

    python benchmarks/forecast.py [STUDY.toml or NETWORK.nc ...] [--all-scenarios]

By default the studies are examples/europe.toml and examples/energyscope.toml. A network gets the study of network.py.

The forecast is for the whole study. To save time, only its first scenario is run, with one worker, from the first
import to the finished report. Its cases then count once for each scenario, as a case's time hardly depends on the
scenario. The trial solves use another one. The script fails if a total is off by more than a factor of 2.
"""

import argparse
import json
import math
import os
import resource
import subprocess
import sys
import tempfile
import tomllib
from pathlib import Path

import tomli_w

from repsweep import Study
from repsweep.jobs.preview import find_needs
from repsweep.solver.solve import prepare
from repsweep.text_table import Table

EXAMPLES = Path(__file__).parent.parent / "examples"
FACTORS = [0.6, 1.0, 1.4]
MOST_OFF = 2
# Every process of the run starts with this, as a busy machine stretches the store's `solve_seconds`.
CASE_CLOCK = """
import json, time
from repsweep.jobs import child
from repsweep.sweep.worker import CaseSolver

def timed(self, case, on_built, solve=CaseSolver.solve):
    built = [time.process_time(), time.monotonic()]
    def note_built():
        built[:] = time.process_time(), time.monotonic()
        on_built()
    outcome = solve(self, case, note_built)
    seconds = (time.process_time() - built[0]) * (1 - outcome.setup_seconds / (time.monotonic() - built[1]))
    record = dict(stage=case.key.stage, column=case.key.column, seconds=seconds, mb=child._peak_memory_mb())
    with open({log!r}, "a") as log:
        print(json.dumps(record), file=log)
    return outcome

CaseSolver.solve = timed
"""


def tables_of(path: Path) -> dict:
    if path.suffix != ".nc":
        return tomllib.loads(path.read_text(encoding="utf-8"))
    return {
        "model": {"name": "pypsa", "data": str(path.absolute())},
        "ensemble": {"cost_factor": {"solar": FACTORS, "battery": FACTORS}},
        "aggregation": [{"method": "ward", "n_periods": [10, 25, 50]}],
    }


def first_scenario(ensemble: dict) -> dict:
    return {name: first_scenario(one) if isinstance(one, dict) else one[:1] for name, one in ensemble.items()}


def run(tables: dict, folder: Path) -> tuple[float, list[dict]]:
    """Run a study. Return the CPU time of all its processes, and a record of each case without what cases share."""
    (folder / "study.toml").write_text(tomli_w.dumps(tables), encoding="utf-8")
    (folder / "sitecustomize.py").write_text(CASE_CLOCK.format(log=str(folder / "cases")), encoding="utf-8")
    paths = os.pathsep.join(filter(None, [str(folder), os.environ.get("PYTHONPATH")]))
    command = [sys.executable, "-m", "repsweep", "run", "study.toml", "--workers", "1"]
    before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    subprocess.run(command, cwd=folder, stdout=subprocess.DEVNULL, env=os.environ | {"PYTHONPATH": paths}, check=True)
    seconds = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before
    return seconds, [json.loads(line) for line in (folder / "cases").read_text(encoding="utf-8").splitlines()]


def row(name: str, seconds: tuple[float, float], mb: tuple[float, float], basis: str) -> list[str]:
    """Each pair is the forecast and the run's figure."""
    times = [f"{seconds[0]:.2f} s", f"{seconds[1]:.2f} s", f"{seconds[0] / seconds[1]:.2f}"]
    return [name[:60], *times, f"{mb[0]:,.0f} MB", f"{mb[1]:,.0f} MB", f"{mb[0] / mb[1]:.2f}", basis]


def compare(path: Path, all_scenarios: bool) -> bool:
    """Print a study's forecast beside its run, and return whether the totals are close enough."""
    tables = tables_of(path)
    with tempfile.TemporaryDirectory() as folder:
        needs = find_needs(Study(tables), Path(folder) / "none")
        is_cut = "ensemble" in tables and not all_scenarios
        shorter = tables | {"ensemble": first_scenario(tables["ensemble"])} if is_cut else tables
        total, cases = run(shorter, Path(folder))

    body = []
    for line in needs.lines:
        own = [case for case in cases if (case["stage"], case["column"]) == line.column]
        if own:
            seconds, mb = sum(case["seconds"] for case in own) / len(own), max(case["mb"] for case in own)
            total += (line.cases - len(own)) * seconds if is_cut else 0
            body.append(row(line.name, (line.seconds, seconds), (line.memory_mb, mb), line.basis))
    times = needs.cpu_seconds, total
    memory = max(line.memory_mb for line in needs.lines), max(case["mb"] for case in cases)
    body.append(row("The whole study", times, memory, ""))
    print(f"\n{path.name}: the trial solves took {needs.trials.cpu_seconds:.0f} s of CPU time.", *needs.trials.notes)
    head = ["A case", "Forecast", "Run", "Ratio", "Forecast", "Run", "Ratio", "Basis"]
    print(Table("", "", head, body).to_text(), flush=True)
    return all(abs(math.log(forecast / real)) <= math.log(MOST_OFF) for forecast, real in (times, memory))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("studies", type=Path, nargs="*", help="studies of built-in models and data, or networks")
    parser.add_argument("--all-scenarios", action="store_true", help="run the whole study")
    arguments = parser.parse_args()
    prepare("builtin")  # Kernels are compiled once for an installation.
    studies = arguments.studies or [EXAMPLES / "europe.toml", EXAMPLES / "energyscope.toml"]
    missed = [path.name for path in studies if not compare(path, arguments.all_scenarios)]
    if missed:
        raise SystemExit(f"The forecast is off by more than a factor of {MOST_OFF} for {', '.join(missed)}.")


if __name__ == "__main__":
    main()
