"""One case on one thread and on two, in turns, set-up included. Run it on an idle machine.

python benchmarks/threads.py europe:hourly pypsa:italy-5 pypsa:nigeria-11-hourly
python benchmarks/threads.py pypsa:made-up-year --threads 2 --repeats 1
"""

import argparse
import resource
from statistics import median

from problems import problem

from repsweep.solver.solve import Solver, prepare


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("problems", nargs="+", help="MODEL:hourly or pypsa:NETWORK")
    parser.add_argument("--threads", nargs="+", type=int, default=[1, 2])
    parser.add_argument("--repeats", type=int, default=3)
    options = parser.parse_args()
    prepare("builtin")
    for name in options.problems:
        lp, costs = problem(name)
        seconds: dict[int, list[float]] = {threads: [] for threads in options.threads}
        objectives = set()
        for threads in options.threads * options.repeats:
            solution = Solver(lp, "builtin").solve(costs[0], threads=lambda threads=threads: threads)
            if solution.x is None:
                raise SystemExit(f"{name} was not solved. {solution.message}")
            seconds[threads].append(solution.seconds)
            objectives.add(solution.objective)
        if len(objectives) > 1:
            raise SystemExit(f"The cost of {name} depends on the number of threads: {objectives}.")

        peak_gigabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
        print(f"{name}: {lp}. It costs {objectives.pop():.8e}. This process has peaked at {peak_gigabytes:.1f} GB.")
        first = median(seconds[options.threads[0]])
        for threads, times in seconds.items():
            print(f"  {threads} threads: {median(times):.1f} s, {first / median(times):.2f} times as fast", flush=True)


if __name__ == "__main__":
    main()
