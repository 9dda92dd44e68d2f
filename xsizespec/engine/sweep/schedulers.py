"""Hands a sweep's blocks to dask, and stops them when the user interrupts."""

import multiprocessing
import signal
import sys
import threading
from collections.abc import Iterable, Iterator
from concurrent.futures import BrokenExecutor, ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager, nullcontext
from functools import partial
from itertools import chain, islice
from typing import Any

import cloudpickle
import dask
import dask.base
import dask.local
import dask.multiprocessing
import dask.threaded
import distributed
from dask.system import CPU_COUNT

from xsizespec._messages import nearest
from xsizespec.engine.store.staging import lazy_inputs
from xsizespec.engine.sweep.cluster import on_cluster
from xsizespec.engine.sweep.job import AT_ONCE, Finished, Job, Stopped, Task, unpacked

_NAMES = ("threads", "processes", "synchronous")
_ALIASES = {
    "threading": "threads",
    "multiprocessing": "processes",
    "sync": "synchronous",
    "single-threaded": "synchronous",
}
# Given as functions, these draw no warning from dask that a Client is being passed over.
_GETS = {"threads": dask.threaded.get, "synchronous": dask.local.get_sync}


def choose_scheduler(scheduler: Any) -> Any:
    """Return one of `_NAMES` or a Client. The default is dask's, which an active Client sets."""
    if scheduler is None:
        scheduler = dask.config.get("scheduler", None) or "threads"
        scheduler = next((name for name, get in _GETS.items() if get is scheduler), scheduler)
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


def reading_with(scheduler: Any, setup: Any) -> AbstractContextManager[Any]:
    """Have dask compute lazy arrays, such as a setup's inputs, where the members run."""
    if any(distributed.futures_of(values.data) for values in lazy_inputs(setup).values()):
        return nullcontext()  # what was persisted on a cluster can only be read there
    is_client = isinstance(scheduler, distributed.Client)
    wanted = scheduler.get if is_client else _GETS.get(scheduler, dask.threaded.get)
    # The setting is for the whole process, so it is left alone where it is right already.
    if (dask.base.get_scheduler() or dask.threaded.get) == wanted:
        return nullcontext()
    return dask.config.set(scheduler=scheduler if is_client else wanted)


def shares_memory(scheduler: Any) -> bool:
    return scheduler in ("threads", "synchronous")


def _workers(most: int | None) -> int:
    count = dask.config.get("num_workers", None) or CPU_COUNT
    return min(count, most or count)


def threads_for_each(scheduler: Any, members: int) -> int:
    """How many threads each of so many members may use, without taking another's."""
    return max(_workers(None) // members, 1) if scheduler == "threads" else 1


def execute(scheduler: Any, job: Job, given: Iterable[Task], finished: Finished) -> None:
    """Run the tasks, calling `finished` with each one and its result."""
    rest = iter(given)
    if not (first := list(islice(rest, AT_ONCE))):
        return
    tasks = chain(first, rest)
    if scheduler == "synchronous":
        _local(
            dask.local.get_sync, partial(job.run, on_progress=lambda *now: None), tasks, finished
        )
    elif scheduler == "threads":
        _in_threads(job, tasks, finished, _workers(len(first)))
    elif scheduler == "processes" or isinstance(scheduler, ProcessPoolExecutor):
        with persistent_pool(scheduler, len(first)) as pool:
            run = partial(_run_in_process, cloudpickle.dumps(job))
            options = {"pool": pool, "chunksize": 1, "optimize_graph": False}
            _local(dask.multiprocessing.get, run, tasks, finished, **options)
    else:
        on_cluster(scheduler, job, tasks, finished)


def _local(get: Any, run: Any, tasks: Iterator[Task], finished: Finished, **options: Any) -> None:
    def after(key: Any, result: Any, *context: Any) -> None:
        finished(some[key[1]], result)

    while some := list(islice(tasks, AT_ONCE)):
        graph = {("block", number): (partial(run, *task),) for number, task in enumerate(some)}
        get(graph, list(graph), callbacks=[(None, None, None, after, None)], **options)


def _in_threads(job: Job, tasks: Iterator[Task], finished: Finished, workers: int) -> None:
    stop = threading.Event()

    def on_progress(*now: float) -> None:
        if stop.is_set():
            raise Stopped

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


def _run_in_process(packed: bytes, *task: Any) -> Any:
    return unpacked(packed).run(*task, on_progress=lambda *now: None)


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
