"""Runs blocks on the workers of a distributed Client, if they have the same software."""

import hashlib
import pickle
import uuid
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache
from importlib import import_module
from itertools import islice
from pathlib import Path
from typing import Any

import cloudpickle
import distributed
from distributed import Status

from xsizespec._messages import warn_user
from xsizespec.engine.results.provenance import package_versions
from xsizespec.engine.sweep.job import AT_ONCE, Finished, Job, Stopped, Task, unpacked

Versions = dict[str, str]
_RETRIES = 2  # of a block that raises, which only its worker's troubles can make it do


@cache
def _source_digest() -> str:
    """Two installs from git may have one version number, and yet give other results."""
    total = hashlib.sha256()
    for package in map(import_module, ["process_library", "xsizespec"]):
        for path in sorted(Path(package.__path__[0]).rglob("*.py"), key=Path.as_posix):
            total.update(path.read_bytes().replace(b"\r", b""))
    return total.hexdigest()[:8]


def _software() -> Versions:
    python = package_versions()["python"].rpartition(".")[0]
    own = f"{import_module('xsizespec').__version__} (source {_source_digest()})"
    return package_versions() | {"python": python, "xsizespec": own}


def _differences(wanted: Versions) -> list[str]:
    """Compare this worker with its client. Only other packages may differ."""
    found = {
        name: f"{name} {own}, while you have {wanted.get(name)}"
        for name, own in _software().items()
        if own != wanted.get(name)
    }
    if vital := [found[name] for name in ("xsizespec", "python") if name in found]:
        raise RuntimeError(
            f"the worker {distributed.get_worker().address} has {', and '.join(vital)}. Install "
            "the same there, and restart the workers."
        )
    return list(found.values())


def run_on_worker(task: bytes, packed: bytes, wanted: Versions) -> Any:
    differences = _differences(wanted)  # in each task, as workers may join at any time
    worker = distributed.get_worker()
    own = worker.state.tasks[worker.get_current_task()]

    def on_progress(*now: float) -> None:
        # Dask only marks a task that has begun. To ask the scheduler instead could fail.
        if own.state == "cancelled" or worker.status in (Status.closing, Status.closed):
            raise Stopped

    try:
        return unpacked(packed).run(*pickle.loads(task), on_progress=on_progress), differences
    except Stopped:
        raise RuntimeError("the block was cancelled") from None


def _sent_whole() -> Callable[..., Any]:
    """Make the function of a task. A worker would die of one that it has to import, and cannot."""

    def run_block(task: bytes, **shared: Any) -> Any:
        try:
            from xsizespec.engine.sweep.cluster import run_on_worker
        except ImportError as error:
            raise ImportError(
                f"a worker lacks xsizespec {shared['wanted']['xsizespec']}, or has another "
                f"version: {error}. Install the same there, and restart the workers."
            ) from error
        return run_on_worker(task, **shared)

    return run_block


def on_cluster(
    client: distributed.Client, job: Job, tasks: Iterator[Task], finished: Finished
) -> None:
    name = f"xsizespec-{uuid.uuid4().hex}"
    # As a task, not scattered data, the job survives the loss of the worker that holds it.
    packed = client.submit(bytes, cloudpickle.dumps(job), key=f"job-{name}")
    shared: dict[str, Any] = {"packed": packed, "wanted": _software(), "retries": _RETRIES}
    numbered, ended = enumerate(tasks), distributed.as_completed(loop=client.loop)
    waiting: dict[Any, Task] = {}
    told: set[str] = set()

    def top_up() -> None:
        if len(waiting) < AT_ONCE and (some := dict(islice(numbered, AT_ONCE))):
            keys = [(name, number) for number in some]
            pickles = [pickle.dumps(task) for task in some.values()]
            futures = client.map(_sent_whole(), pickles, key=keys, **shared)
            waiting.update(zip(futures, some.values(), strict=True))
            ended.update(futures)

    try:
        top_up()
        for future in ended:
            found, differences = future.result()
            finished(waiting.pop(future), found)
            if news := sorted(set(differences) - told):
                told.update(news)
                warn_user(f"a worker has {'; '.join(news)}, so its results may differ")
            top_up()
    finally:
        if waiting:
            with suppress(OSError):  # it would hide the error that ended the run
                client.cancel(list(waiting))
