"""What a worker does with a block of members."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from operator import add
from typing import Any

import cloudpickle
import numpy as np
from numpy.typing import NDArray

from xsizespec.engine.results.format import SKIPPED
from xsizespec.engine.results.outputs import Output, Results
from xsizespec.engine.setup.sources import Block, Source
from xsizespec.engine.store.zarr_store import Stored
from xsizespec.engine.sweep.blocks import blocks, members_in, within
from xsizespec.engine.sweep.keep.apply import Keeper
from xsizespec.engine.sweep.runner import Outcome, Runner

_SKIPPED = Outcome({"status": SKIPPED, "reason": "skipped: an input is all NaN here"})
Task = tuple[Any, ...]  # the first arguments of Job.run
Finished = Callable[[Task, Any], None]  # is told of each task and its result
AT_ONCE = 4096  # tasks that dask is given, as it plans all that it has before it starts any


class Stopped(BaseException):
    """Unwinds a block whose run was interrupted. No member's failure, so not an Exception."""


@dataclass
class Job:
    """All that a worker needs besides a block's own input values."""

    runners: list[Runner]  # one for each variant, as in the other lists
    shape: tuple[int, ...]
    outputs: dict[str, Output]
    keepers: Sequence[Keeper] = ()
    store: Any = None  # a ResultStore, or None to return the results
    stored: Sequence[dict[str, Stored]] = ()  # lazy inputs, which workers read from the store

    def run(
        self,
        variant: int,
        block: Block,
        sources: dict[str, Source],
        skipped: NDArray[Any],
        *,
        on_progress: Callable[..., None],
    ) -> Results | None:
        """Run a block's members, given the inputs in which they differ."""
        runner, members = self.runners[variant], members_in(block)
        if self.store is not None and not skipped.all():
            sources = sources | self.store.read_inputs(self.stored[variant], block)

        def member(index: tuple[int, ...], function: Any = None) -> Outcome:
            on_progress()
            if skipped[index]:
                return _SKIPPED
            place = tuple(cut.start + i for cut, i in zip(block, index, strict=True))
            inputs = {name: source.at(index) for name, source in sources.items()}
            number = int(np.ravel_multi_index(place, self.shape))
            return runner.run(inputs, number, on_progress, function)

        results = {name: output.blank(members) for name, output in self.outputs.items()}
        if not self.keepers:
            for index in np.ndindex(members):
                for name, values in member(index).values.items():
                    own = runner.outputs[name]
                    self.outputs[name].put(results[name], index, values, own.dims)
        else:
            keeper = self.keepers[variant]
            # Only a few members' whole results are in memory at a time.
            for piece in blocks(members, keeper.piece(members)):
                inputs = {name: source.cut(piece) for name, source in sources.items()}
                where = within(block, piece), runner.shared | inputs
                function, starts = keeper.running(*where), [cut.start for cut in piece]
                outcomes = {
                    index: member(tuple(map(add, starts, index)), function)
                    for index in np.ndindex(members_in(piece))
                }
                keeper.fill({name: x[piece] for name, x in results.items()}, *where, outcomes)
        if self.store is None:
            return results
        self.store.write(block, results)
        return None


@lru_cache(maxsize=1)
def unpacked(packed: bytes) -> Job:
    return cloudpickle.loads(packed)
