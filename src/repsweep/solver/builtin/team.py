"""Share tasks among threads. The tasks are the same for any number of threads, so no digit depends on that."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise

import numpy as np

MOST_THREADS = 16


class Team:
    """The calling thread and its helpers.

    Attributes:
        size: How many threads may work at once. It can be changed between calls.
    """

    def __init__(self) -> None:
        self.size = 1
        self._helpers = ThreadPoolExecutor(MOST_THREADS)

    def run(self, n_tasks: int, work: Callable[[int, int], None]) -> None:
        """Call `work(thread, task)` for every task. Each thread takes the next one that is free."""
        tasks = iter(range(n_tasks))

        def take(thread: int) -> None:
            for task in tasks:
                work(thread, task)

        others = [self._helpers.submit(take, thread) for thread in range(1, min(self.size, n_tasks))]
        take(0)
        for other in others:
            other.result()


def even_ranges(count: int, n_ranges: int) -> list[tuple[int, int]]:
    """Cut 0 to `count` into ranges of nearly equal length.

    >>> even_ranges(5, 2)
    [(0, 2), (2, 5)]
    """
    return list(pairwise(np.linspace(0, count, n_ranges + 1).astype(int).tolist()))
