"""Hands a sweep's blocks to dask, and stops them when the user interrupts."""

import multiprocessing
import signal
import sys
import threading
import time
import uuid
from collections.abc import Callable, Iterator
from concurrent.futures import BrokenExecutor, ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from functools import lru_cache, partial
from typing import Any

import cloudpickle
import dask
import dask.local
import dask.multiprocessing
import dask.threaded
import distributed
from dask.system import CPU_COUNT

from xsizespec._messages import nearest
from xsizespec.engine.sweep.job import Job

Task = tuple[Any, ...]  # the first arguments of Job.run
Finished = Callable[[int, Any], None]
_NAMES = ("threads", "processes", "synchronous")
_ALIASES = {
    "threading": "threads",
    "multiprocessing": "processes",
    "sync": "synchronous",
    "single-threaded": "synchronous",
}


class _Stopped(BaseException):
    """Unwinds a block whose run was interrupted. No member's failure, so not an Exception."""


def choose_scheduler(scheduler: Any) -> Any:
    """Return one of `_NAMES` or a Client. The default is dask's, which an active Client sets."""
    if scheduler is None:
        scheduler = dask.config.get("scheduler", None) or "threads"
    if scheduler in ("distributed", "dask.distributed"):
        return distributed.get_client()
    if isinstance(scheduler, distributed.Client):
        return scheduler
    if not isinstance(scheduler, str) or _ALIASES.get(scheduler, scheduler) not in _NAMES:
        raise ValueError(
            f"scheduler must be 'threads', 'processes', 'synchronous' or a distributed.Client, "
            f"not {scheduler!r}.{nearest(str(scheduler), _NAMES)}"
        )
    return _ALIASES.get(scheduler, scheduler)


def shares_memory(scheduler: Any) -> bool:
    return scheduler in ("threads", "synchronous")


def _workers(most: int | None) -> int:
    count = dask.config.get("num_workers", None) or CPU_COUNT
    return min(count, most or count)


def execute(scheduler: Any, job: Job, tasks: list[Task], finished: Finished) -> None:
    """Run the tasks, calling `finished` with each one's number and result."""
    if not tasks:
        return
    if scheduler == "synchronous":
        _local(
            dask.local.get_sync, partial(job.run, on_progress=lambda *now: None), tasks, finished
        )
    elif scheduler == "threads":
        _in_threads(job, tasks, finished, _workers(len(tasks)))
    elif scheduler == "processes" or isinstance(scheduler, ProcessPoolExecutor):
        _in_processes(scheduler, job, tasks, finished)
    else:
        _on_cluster(scheduler, job, tasks, finished)


def _local(get: Any, run: Any, tasks: list[Task], finished: Finished, **options: Any) -> None:
    graph = {("block", number): (partial(run, *task),) for number, task in enumerate(tasks)}

    def after(key: Any, result: Any, *context: Any) -> None:
        finished(key[1], result)

    get(graph, list(graph), callbacks=[(None, None, None, after, None)], **options)


def _in_threads(job: Job, tasks: list[Task], finished: Finished, workers: int) -> None:
    stop = threading.Event()

    def on_progress(*now: float) -> None:
        if stop.is_set():
            raise _Stopped

    with ThreadPoolExecutor(workers) as pool:
        try:
            _local(
                dask.threaded.get,
                partial(job.run, on_progress=on_progress),
                tasks,
                finished,
                pool=pool,
            )
        finally:
            stop.set()


@lru_cache(maxsize=1)
def _unpacked(packed: bytes) -> Job:
    return cloudpickle.loads(packed)


def _run_in_process(packed: bytes, *task: Any) -> Any:
    return _unpacked(packed).run(*task, on_progress=lambda *now: None)


def _start_process() -> None:
    """Set a worker up to leave Ctrl-C to its parent, and not to outlive it."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def watch() -> None:
        multiprocessing.parent_process().join()  # type: ignore[union-attr]
        signal.raise_signal(signal.SIGTERM)

    threading.Thread(target=watch, daemon=True).start()


@contextmanager
def persistent_pool(scheduler: Any, most: int | None = None) -> Iterator[Any]:
    """Provide a scheduler for several sweeps in a row, starting any processes only once."""
    if scheduler != "processes":
        yield scheduler
        return
    others, workers = set(multiprocessing.active_children()), _workers(most)
    if sys.platform == "win32":
        workers = min(workers, 61)  # Python refuses a larger pool there
    with ProcessPoolExecutor(workers, multiprocessing.get_context("spawn"), _start_process) as pool:
        try:
            yield pool
        except BrokenExecutor as error:
            raise RuntimeError(
                "a worker process was lost. If that happened at once, put the script's work "
                "under `if __name__ == '__main__':`."
            ) from error
        finally:
            for child in set(multiprocessing.active_children()) - others:
                child.terminate()


def _in_processes(scheduler: Any, job: Job, tasks: list[Task], finished: Finished) -> None:
    run = partial(_run_in_process, cloudpickle.dumps(job))
    with persistent_pool(scheduler, len(tasks)) as pool:
        options = {"pool": pool, "chunksize": 1, "optimize_graph": False}
        _local(dask.multiprocessing.get, run, tasks, finished, **options)


def _run_on_worker(task: Task, packed: bytes, running: str) -> Any:
    checked = time.monotonic()

    def on_progress(*now: float) -> None:
        # Cancelling a future does not stop a task that has begun.
        nonlocal checked
        if time.monotonic() - checked > 1:
            checked = time.monotonic()
            wanted = False
            # A cluster that is closing fails the question, which is no fault of the member.
            with suppress(Exception):
                wanted = distributed.Event(running).is_set()
            if not wanted:
                raise _Stopped

    try:
        return _unpacked(packed).run(*task, on_progress=on_progress)
    except _Stopped:
        return None


def _on_cluster(
    client: distributed.Client, job: Job, tasks: list[Task], finished: Finished
) -> None:
    name = f"xsizespec-{uuid.uuid4().hex}"
    running = distributed.Event(name, client)
    running.set()
    # As a task, not scattered data, the job survives the loss of the worker that holds it.
    packed = client.submit(bytes, cloudpickle.dumps(job), key=f"job-{name}")
    keys = [(name, number) for number in range(len(tasks))]
    futures = client.map(_run_on_worker, tasks, key=keys, packed=packed, running=name)
    try:
        for future in distributed.as_completed(futures, loop=client.loop):
            finished(future.key[1], future.result())
    finally:
        running.clear()
        client.cancel(futures)
