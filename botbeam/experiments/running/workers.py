"""Running independent tasks on local cores or on a Dask cluster."""

import os
import signal
import threading
import warnings
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from concurrent.futures import BrokenExecutor
from contextlib import AbstractContextManager, closing, contextmanager, nullcontext
from functools import partial
from typing import Any, Self, TypeVar

import joblib
import torch

from botbeam._core.checks import check_integer
from botbeam._runtime.origin import note_origin
from botbeam._runtime.orphans import end_with
from botbeam._runtime.progress import progress_bar
from botbeam.experiments.running.cluster import Cluster

Result = TypeVar("Result")


@contextmanager
def threads(count: int) -> Iterator[None]:
    before = torch.get_num_threads()
    torch.set_num_threads(count)
    try:
        yield
    finally:
        torch.set_num_threads(before)


def one_thread() -> AbstractContextManager[None]:
    """Sums round differently on more threads, and small tensors gain nothing from them."""
    return threads(1)


class Workers:
    """Local processes, or one connection to a Dask scheduler, kept for many rounds of tasks.

    Args:
        jobs: Local processes. By default one for each core; 1 works in this process.
        scheduler: The address of a Dask scheduler, whose workers then do everything.

    Example:
        >>> with Workers(jobs, scheduler) as workers:
        ...     for tasks in generations:
        ...         scores = dict(workers.as_finished(score, tasks))
    """

    def __init__(self, jobs: int | None = None, scheduler: str | None = None) -> None:
        self._jobs = -1 if jobs is None else check_integer("jobs", jobs, 1, 1024)
        self._scheduler = scheduler
        self._cluster: Cluster | None = None
        self._started = False

    def __enter__(self) -> Self:
        if self._scheduler is not None:
            self._cluster = Cluster(self._scheduler)
        return self

    def __exit__(self, *error: object) -> None:
        if self._cluster is not None:
            self._cluster.close()
            self._cluster = None

    def as_finished(
        self,
        function: Callable[..., Result],
        tasks: Sequence[tuple[Any, ...]],
        *,
        progress: bool = False,
    ) -> Iterator[tuple[int, Result]]:
        """`(index, function(*tasks[index]))` for every task, in the order in which they finish."""
        if not tasks:
            return
        calls = (partial(_call, index, function, task) for index, task in enumerate(tasks))
        if self._scheduler is not None and self._cluster is None:
            raise RuntimeError("use Workers in a `with` block")
        results = self._cluster.as_finished(calls) if self._cluster else self._locally(calls)
        why = self._cluster.why_stalled if self._cluster else str
        with progress_bar(len(tasks), "run", progress, why_stalled=why) as bar, closing(results):
            for result in results:
                bar.update()
                yield result

    def _locally(self, calls: Iterable[Callable[[], Result]]) -> Generator[Result, None, None]:
        # joblib keeps its processes from one `Parallel` to the next.
        parallel = joblib.Parallel(
            self._jobs,
            return_as="generator_unordered",
            batch_size=1,
            initializer=end_with,
            initargs=(os.getpid(),),
        )
        with nullcontext() if self._started or self._jobs == 1 else _children_ignore_ctrl_c():
            results = parallel(joblib.delayed(call)() for call in calls)
        self._started = True
        try:
            for result in results:  # noqa: UP028 (`yield from` would close it, with a warning)
                yield result
        except BrokenExecutor as error:
            self._started = False
            raise OSError(
                "a worker process died: it ran out of memory, was killed, or crashed; try fewer "
                "jobs, or one job to see the crash"
            ) from error
        finally:
            with warnings.catch_warnings(action="ignore", category=UserWarning):
                results.close()


def as_finished(
    function: Callable[..., Result],
    tasks: Sequence[tuple[Any, ...]],
    *,
    jobs: int | None = None,
    scheduler: str | None = None,
    progress: bool = False,
) -> Iterator[tuple[int, Result]]:
    """`Workers.as_finished`, for a single round."""
    with Workers(jobs, scheduler) as workers:
        yield from workers.as_finished(function, tasks, progress=progress)


def in_order(
    function: Callable[..., Result], tasks: Sequence[tuple[Any, ...]], jobs: int | None = None
) -> list[Result]:
    """Each task's result, once all have finished."""
    results = dict(as_finished(function, tasks, jobs=jobs))
    return [results[index] for index in range(len(tasks))]


def _call(index: int, function: Callable[..., Result], task: tuple[Any, ...]) -> tuple[int, Result]:
    try:
        with one_thread():
            return index, function(*task)
    except Exception as error:
        note_origin(error)
        raise


@contextmanager
def _children_ignore_ctrl_c() -> Iterator[None]:
    """A terminal interrupts the workers too, and each would print a traceback.

    Processes started here inherit the indifference. joblib ends them when this one is interrupted.
    """
    previous = signal.getsignal(signal.SIGINT)
    if previous is None or threading.current_thread() is not threading.main_thread():
        yield
        return
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, previous)
