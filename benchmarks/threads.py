"""One hourly Europe case on one thread and on two, in turns. Run it on an idle machine.

python benchmarks/threads.py
"""

from statistics import median

from problems import problem

from repsweep.solver.solve import Solver, prepare


def main() -> None:
    lp, (cost,) = problem("europe:hourly")
    prepare("builtin")
    seconds: dict[int, list[float]] = {1: [], 2: []}
    objectives = set()
    for threads in (1, 2) * 3:
        solution = Solver(lp, "builtin").solve(cost, threads=lambda threads=threads: threads)
        seconds[threads].append(solution.seconds)
        objectives.add(solution.objective)
    one, two = map(median, seconds.values())
    print(f"{one:.1f} s on one thread, {two:.1f} s on two: {one / two:.2f} times. {len(objectives)} distinct cost.")


if __name__ == "__main__":
    main()
