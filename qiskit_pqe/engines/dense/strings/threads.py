"""Python threads for kernels that release the GIL.

Numba's own threading layers either abort when two threads use them at once or break after a fork,
and they spin while they wait. These threads sleep, and none outlives the call that started it.
"""

import os
from collections import deque
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor

#: The fewest coefficients for which a thread pays for itself.
MIN_SHARE = 1 << 15


def thread_count(size: int) -> int:
    """Return how many threads should work on a vector of the given length."""
    if size < 2 * MIN_SHARE:
        return 1
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    limit = min(cores or 1, size // MIN_SHARE)
    for name in ("NUMBA_NUM_THREADS", "OMP_NUM_THREADS"):
        # OpenMP allows a list, with one count for each level of nesting.
        setting = os.environ.get(name, "").split(",")[0].strip()
        if setting.isdecimal() and int(setting) > 0:
            return min(limit, int(setting))
    return limit


class Team:
    """The calling thread and ``size - 1`` others, for the length of a ``with`` block."""

    def __init__(self, size: int) -> None:
        self.size = size
        self._pool = ThreadPoolExecutor(size - 1, "qiskit-pqe") if size > 1 else None

    def __enter__(self) -> "Team":
        return self

    def __exit__(self, *_: object) -> None:
        if self._pool is not None:
            self._pool.shutdown()

    def run(self, tasks: Iterable[Callable[[], None]]) -> None:
        """Run independent tasks, each on whichever thread is free, and wait for them."""
        queue = deque(tasks)

        def work() -> None:
            while True:
                try:
                    task = queue.popleft()
                except IndexError:
                    return
                task()

        others = min(self.size, len(queue)) - 1
        futures = [self._pool.submit(work) for _ in range(others)] if self._pool else []
        try:
            work()
        finally:
            queue.clear()  # An interrupt then waits only for the tasks under way.
        for future in futures:
            # On a busy machine a thread may not have started yet: do not wait for it.
            if not future.cancel():
                future.result()
