"""What a worker does with a block of members."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from xsizespec.engine.inputs.sources import Block, Source
from xsizespec.engine.store.layout import SKIPPED, Output, Results
from xsizespec.engine.store.zarr_store import Stored
from xsizespec.engine.sweep.blocks import blocks, members_in, within
from xsizespec.engine.sweep.keeping import Keeper
from xsizespec.engine.sweep.members import Outcome, Runner

_SKIPPED = Outcome({"status": SKIPPED, "reason": "skipped: an input is all NaN here"})


@dataclass
class Share:
    """What a job holds of one variant."""

    runner: Runner
    shared: dict[str, Source]  # the inputs that its members have in common
    stored: dict[str, Stored]  # lazy inputs, which workers read from the store
    keeper: Keeper | None


@dataclass
class Job:
    """All that a worker needs besides a block's own input values."""

    shares: list[Share]
    shape: tuple[int, ...]
    outputs: dict[str, Output]
    store: Any  # a ResultStore, or None to return the results

    def run(
        self,
        variant: int,
        block: Block,
        sources: dict[str, Source],
        skipped: NDArray[Any],
        *,
        pulse: Callable[..., None],
    ) -> Results | None:
        share, members = self.shares[variant], members_in(block)
        sources = {**share.shared, **sources}
        if self.store is not None and not skipped.all():
            sources |= self.store.read_inputs(share.stored, block)

        def member(index: tuple[int, ...]) -> Outcome:
            pulse()
            if skipped[index]:
                return _SKIPPED
            place = tuple(cut.start + i for cut, i in zip(block, index, strict=True))
            inputs = {name: source.at(index) for name, source in sources.items()}
            return share.runner.run(inputs, int(np.ravel_multi_index(place, self.shape)), pulse)

        results = {name: output.blank(members) for name, output in self.outputs.items()}
        if share.keeper is None:
            for index in np.ndindex(members):
                for name, values in member(index).values.items():
                    own = share.runner.outputs[name]
                    self.outputs[name].put(results[name], index, values, own.dims)
        else:
            # Only a few members' whole results are in memory at a time.
            for piece in blocks(members, share.keeper.piece(members)):
                outcomes = {
                    index: member(tuple(cut.start + i for cut, i in zip(piece, index, strict=True)))
                    for index in np.ndindex(members_in(piece))
                }
                inputs = {name: source.cut(piece) for name, source in sources.items()}
                views = {name: values[piece] for name, values in results.items()}
                share.keeper.fill(views, within(block, piece), inputs, outcomes)
        if self.store is None:
            return results
        self.store.write(block, results)
        return None
