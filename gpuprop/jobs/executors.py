"""Where a job's chunks run: on this process's threads, or on Dask's workers."""

import contextlib
import dataclasses
import functools
import hashlib
import itertools
import logging
import multiprocessing
import pickle
import re
import threading
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent import futures
from pathlib import Path
from typing import Any

from gpuprop.errors import BackendError, GpupropError, InputError, log, require
from gpuprop.io.files import first_line
from gpuprop.jobs.allocator import keep_freed_memory
from gpuprop.jobs.messages import Message, with_messages

IN_FLIGHT = 3  # chunks in one process: one is read, one is computed, one is written
CONNECT_SECONDS = 20
GUARD = 'each local worker imports the script that started it, so put its work under `if __name__ == "__main__":`'

_loading = threading.Lock()


@dataclasses.dataclass(frozen=True)
class PickledTask:
    """A task, with its field and detector, travels to the workers as a file, which each of them reads once."""

    path: Path
    digest: str  # of the file, so that a worker unpickles only what the job wrote

    @functools.lru_cache(maxsize=1)  # noqa: B019
    def load(self) -> Any:
        pickled = self.path.read_bytes()
        if hashlib.sha256(pickled).hexdigest() != self.digest:
            raise GpupropError(f"{self.path}: the workers' copy of the job changed; go on with --resume")
        return pickle.loads(pickled)

    def call(self, function: Callable[..., Any], *arguments: Any) -> Any:
        with _loading:
            task = self.load()
        return function(task, *arguments)


class Executor:
    """It runs them on threads of this process."""

    remote = False
    own_workers = False

    def describe(self, backend: str) -> str:
        return backend

    def share(self, task: Any, path: Path) -> None:
        """Make the task known to `with_task`. A cluster's workers read it from the path."""
        self._task = task
        if self.remote:
            pickled = pickle.dumps(task, pickle.HIGHEST_PROTOCOL)
            path.write_bytes(pickled)
            self._task = PickledTask(path, hashlib.sha256(pickled).hexdigest())

    def with_task(self, function: Callable[..., Any], *arguments: Any) -> Callable[[Any], Any]:
        """For `each` or `map`: it calls ``function(task, *arguments, item)``."""
        if self.remote:
            return functools.partial(self._task.call, function, *arguments)
        return functools.partial(function, self._task, *arguments)

    def map(self, function: Callable[[Any], Any], items: Sequence[Any]) -> list[Any]:
        return list(map(function, items))  # on the calling thread, where an interrupt is felt at once

    def each(self, function: Callable[[Any], Any], items: Sequence[Any]) -> Generator[tuple[int, Any], None, None]:
        """Each item's index and result, as they finish."""
        waiting = enumerate(items)
        running: dict[futures.Future, int] = {}
        with futures.ThreadPoolExecutor(IN_FLIGHT) as pool:
            while True:
                for index, item in itertools.islice(waiting, IN_FLIGHT - len(running)):
                    running[pool.submit(function, item)] = index
                if not running:
                    return
                # The timeout lets a signal through that another thread received.
                for future in futures.wait(running, 0.2, futures.FIRST_COMPLETED).done:
                    yield running.pop(future), future.result()


class DaskExecutor(Executor):
    """Dask retries the chunks of a worker that dies; a chunk written twice writes the same bytes."""

    remote = True

    def __init__(self, client: Any, own_workers: bool) -> None:
        self._client, self.own_workers = client, own_workers
        self._distributed = require("distributed", "dask", "a cluster")
        self._shown: set[Message] = set()

    def _threads(self) -> dict[str, int]:
        return dict(self._client.nthreads())

    def describe(self, backend: str) -> str:
        return f"{backend}, on each of {len(self._threads())} workers"

    def map(self, function: Callable[[Any], Any], items: Sequence[Any]) -> list[Any]:
        if not self._threads():
            log.info("waiting for the cluster's first worker")
        results = dict(self.each(function, items))
        return [results[i] for i in range(len(items))]

    def each(self, function: Callable[[Any], Any], items: Sequence[Any]) -> Generator[tuple[int, Any], None, None]:
        waiting, finished = enumerate(items), self._distributed.as_completed(loop=self._client.loop)
        running: dict[Any, int] = {}
        call = functools.partial(_returning_errors, function)
        try:
            for turn in itertools.count():
                if turn % 64 == 0:  # a bounded window keeps the scheduler's memory flat, and follows new workers
                    window = 4 * sum(self._threads().values()) + 8
                for index, item in itertools.islice(waiting, max(window - len(running), 0)):
                    future = self._client.submit(with_messages, call, item, pure=False)
                    running[future] = index
                    finished.add(future)
                if not running:
                    return
                future = next(finished)
                result, messages = future.result()
                self._show_once(messages)
                if isinstance(result, Exception):
                    raise result
                yield running.pop(future), result
        except (
            self._distributed.KilledWorker,
            futures.CancelledError,
            self._distributed.comm.CommClosedError,
        ) as error:
            raise BackendError(f"the cluster failed ({first_line(error)}); go on with --resume") from error
        finally:
            with contextlib.suppress(Exception):
                self._client.cancel(list(running))

    def _show_once(self, messages: Sequence[Message]) -> None:
        """Every chunk of a job tends to give the same warning."""
        for message in messages:
            if message not in self._shown:
                self._shown.add(message)
                message.show()


def _returning_errors(function: Callable[[Any], Any], item: Any) -> Any:
    """Return errors in the user's input as values, so that workers do not log them with a traceback."""
    try:
        return function(item)
    except (InputError, BackendError, OSError) as error:
        return error


def worker_device() -> int:
    """The GPU of a local worker. Local workers are named 0, 1, and so on."""
    from gpuprop.backends.cuda.device import device_count

    return int(require("distributed", "dask", "a cluster").get_worker().name) % device_count()


def check_main_guard() -> None:
    """Refuse to run in a new process that is still importing its parent's script."""
    if getattr(multiprocessing.current_process(), "_inheriting", False):
        raise InputError(f"the script is being run a second time: {GUARD}")


def local_cluster(workers: int) -> Any:
    """On loopback only, its web server too."""
    return require("distributed", "dask", "a cluster").LocalCluster(
        n_workers=workers,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
        worker_dashboard_address="127.0.0.1:0",
        scheduler_kwargs={"dashboard": False},
        memory_limit=None,
        silence_logs=logging.CRITICAL,
    )


@contextlib.contextmanager
def open_executor(cluster: Any) -> Iterator[Executor]:
    """`cluster` is None, "local:N", a scheduler's address, or a distributed.Client."""
    if cluster is None:
        yield Executor()
        return
    distributed = require("distributed", "dask", "a cluster")
    if isinstance(cluster, distributed.Client):
        yield DaskExecutor(cluster, False)
        return
    local = re.fullmatch(r"local:([1-9]\d*)", str(cluster))
    if not local and not (isinstance(cluster, str) and re.fullmatch(r"(\w+://)?(?!local:)[^/\s]+:\d+", cluster)):
        raise InputError(f"cluster must be local:N or a scheduler's address such as tcp://HOST:8786, not {cluster!r}")
    with contextlib.ExitStack() as stack:
        try:
            address = stack.enter_context(local_cluster(int(local[1]))) if local else cluster
        except RuntimeError as error:
            raise BackendError(f"the workers of {cluster} did not start ({first_line(error)}); {GUARD}") from error
        try:
            client = distributed.Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError) as error:
            raise BackendError(f"no Dask scheduler answers at {cluster} ({first_line(error)})") from error
        stack.callback(client.close)
        if local:
            client.run(keep_freed_memory, on_error="ignore")
        yield DaskExecutor(client, bool(local))
