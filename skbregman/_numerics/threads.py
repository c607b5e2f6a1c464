"""Threads for work that is mostly in compiled code, which runs without the GIL."""

from __future__ import annotations

import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import AbstractContextManager, ExitStack, contextmanager
from contextvars import ContextVar, copy_context
from functools import cache
from typing import Any, TypeVar

from joblib import cpu_count, effective_n_jobs
from sklearn import config_context, get_config
from threadpoolctl import ThreadpoolController

from .runtime import cancellation

T = TypeVar("T")


class _Blas:
    """The thread limits of the loaded BLAS libraries, which hold for the whole process.

    Several searches may run at once, so the first to begin lowers them and the last restores them.
    """

    def __init__(self) -> None:
        self._libraries = ThreadpoolController().select(user_api="blas").lib_controllers
        self._lock, self._users = threading.Lock(), 0
        self._limits: list[int] = []

    @contextmanager
    def on_one_thread(self) -> Iterator[int]:
        """It gives the number of threads that BLAS was allowed."""
        with self._lock:
            if not self._users:
                self._limits = [library.get_num_threads() for library in self._libraries]
                for library in self._libraries:
                    library.set_num_threads(1)
            self._users += 1
        try:
            yield min(self._limits, default=0) or cpu_count()
        finally:
            with self._lock:
                self._users -= 1
                for library, limit in zip(() if self._users else self._libraries, self._limits):
                    library.set_num_threads(limit)


_blas = cache(_Blas)


def one_blas_thread() -> AbstractContextManager[int]:
    """A context in which BLAS has one thread. It gives the number that it was allowed before."""
    return _blas().on_one_thread()


# Those whose task is running here.
_outer: ContextVar[Workers | None] = ContextVar("workers", default=None)


class Workers:
    """Runs tasks on `n_jobs` threads or, if that is None, on as many as BLAS may use.

    While they run BLAS has one thread, so no result depends on the number. On leaving the context,
    as by Ctrl-C, whatever is still running is told to stop. Workers within a task of others
    get only the threads that those leave idle.
    """

    def __init__(self, n_jobs: int | None) -> None:
        self._n_jobs, self._stop = n_jobs, threading.Event()
        self._pool: ThreadPoolExecutor | None = None
        self._limits, self._count = ExitStack(), 1
        self._busy: list[None] = []

    @property
    def available(self) -> int:
        """The threads that one of its tasks may use now, with its own."""
        return max(self._count - len(self._busy), 0) + 1

    def __enter__(self) -> Workers:
        return self

    def __exit__(self, *exception: Any) -> None:
        self._stop.set()
        if self._pool is not None:
            self._pool.shutdown(wait=exception[0] is None, cancel_futures=True)
        self._limits.close()

    def _call(self, task: Callable[[], T]) -> T:
        token = _outer.set(self)
        self._busy.append(None)
        try:
            return task()
        finally:
            self._busy.pop()
            _outer.reset(token)

    def _run(self, task: Callable[[], T], config: dict[str, Any]) -> T:
        cancellation.set(self._stop)
        with config_context(**config):
            return self._call(task)

    def results(self, tasks: Iterable[Callable[[], T]], threaded: bool = True) -> Iterator[T]:
        """Their results, in order. The tasks are drawn only a few ahead of the one that is due."""
        count = self._limits.enter_context(one_blas_thread())
        count = count if (outer := _outer.get()) is None else outer.available
        self._count = count = count if self._n_jobs is None else effective_n_jobs(self._n_jobs)
        running: deque[Future[T]] = deque()
        for task in tasks:
            if count == 1 or not threaded:
                yield self._call(task)
                continue
            self._pool = self._pool or ThreadPoolExecutor(count, "skbregman")
            running.append(self._pool.submit(copy_context().run, self._run, task, get_config()))
            if len(running) > 3 * count:
                yield _result(running.popleft())
        while running:
            yield _result(running.popleft())
        self._limits.close()


def _result(future: Future[T]) -> T:
    # On some systems Ctrl-C does not end a wait, and is seen only after it.
    while not future.done():
        wait([future], 0.1)
    return future.result()
