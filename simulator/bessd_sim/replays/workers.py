"""Where work is done: in this process, in a pool that leaves none behind, or on a cluster."""

import multiprocessing
import os
import signal
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import BrokenExecutor, CancelledError, Executor, Future, ProcessPoolExecutor
from contextlib import contextmanager
from typing import Any, TypeVar

from bessd.errors import BessdError, InputError

T = TypeVar("T")
CONNECT_S = 10
WORTH_A_POOL_CYCLES = 30_000  # fewer are played before a new process has started


class WorkerLostError(Exception):
    """The work itself may be sound, and can be given out again."""


def cores() -> int:
    count = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return count or 1


@contextmanager
def process_pool(size: int) -> Iterator[Executor]:
    pool = _new_pool(size)
    try:
        yield pool
    except BrokenExecutor:
        raise BessdError("a run's process was killed, perhaps for lack of memory") from None
    finally:
        pool.shutdown(cancel_futures=True)


class Workers:
    """This process alone."""

    count = 1

    def submit(self, work: Callable[..., T], *arguments: Any) -> Future[T]:
        future: Future[T] = Future()
        future.set_result(work(*arguments))
        return future

    def result(self, future: Future[T]) -> T:
        return future.result()

    def close(self) -> None:
        pass


class Processes(Workers):
    def __init__(self, count: int) -> None:
        self.count, self._pool = count, _new_pool(count)

    def submit(self, work: Callable[..., T], *arguments: Any) -> Future[T]:
        try:
            return self._pool.submit(work, *arguments)
        except BrokenExecutor:
            self._pool = _new_pool(self.count)
            return self._pool.submit(work, *arguments)

    def result(self, future: Future[T]) -> T:
        try:
            return future.result()
        except BrokenExecutor:
            raise WorkerLostError("a worker was killed, perhaps for lack of memory") from None

    def close(self) -> None:
        self._pool.shutdown(cancel_futures=True)


class Cluster(Workers):
    """Dask's. Its scheduler gives a lost worker's task to another by itself."""

    def __init__(self, address: str) -> None:
        try:
            import distributed
        except ImportError:
            raise InputError("--scheduler needs Dask: pip install 'bessd[cluster]'") from None
        self._address = address
        try:
            self._client: Any = distributed.Client(address, timeout=CONNECT_S, set_as_default=False)
        except (ValueError, TypeError) as error:
            raise InputError(
                f"--scheduler takes an address like tcp://HOST:8786: {error}"
            ) from None
        except OSError:
            raise BessdError(f"no Dask scheduler answers at {address}") from None
        self._executor: Executor = self._client.get_executor(pure=False)
        self._lost = (distributed.KilledWorker, CancelledError, OSError)

    @property
    def count(self) -> int:  # type: ignore[override]
        """Of processes, as the threads of one would only take turns. It may change."""
        return max(1, len(self._client.nthreads()))

    @property
    def is_empty(self) -> bool:
        return not self._client.nthreads()

    def submit(self, work: Callable[..., T], *arguments: Any) -> Future[T]:
        if self._client.status != "running":
            raise BessdError(f"lost {self._address}; the same command goes on from here")
        return self._executor.submit(work, *arguments)

    def result(self, future: Future[T]) -> T:
        try:
            return future.result()
        except self._lost:
            raise WorkerLostError(f"the cluster at {self._address} lost a task") from None
        except ImportError as error:
            raise BessdError(f"every worker needs bessd installed: {error}") from None

    def close(self) -> None:
        self._client.close()


def _new_pool(size: int) -> Executor:
    return ProcessPoolExecutor(size, multiprocessing.get_context("spawn"), _end_with_parent)


def _end_with_parent() -> None:
    """Ctrl-C ends a worker without a traceback, and so does the death of its parent."""
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    if parent := multiprocessing.parent_process():

        def watch() -> None:
            parent.join()
            os._exit(1)

        threading.Thread(target=watch, daemon=True).start()
