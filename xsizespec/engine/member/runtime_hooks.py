"""xarray-simlab's runtime hooks, for size-spectrum models."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

from xsimlab import RuntimeHook, RuntimeSignal
from xsimlab.hook import flatten_hooks, group_hooks
from xsimlab.process import SimulationStage
from xsimlab.utils import Frozen


def collect_hooks(hooks: Iterable[Any] | None) -> list[Callable[..., Any]]:
    """The hooks given, and those that are registered or in a `with` block."""
    return flatten_hooks(dict.fromkeys([*(hooks or ()), *RuntimeHook.active]))


class Hooks:
    def __init__(
        self, hooks: Sequence[Callable[..., Any]], model: Any, context: Mapping[str, Any]
    ) -> None:
        self._grouped = group_hooks(hooks)
        self._arguments = model, Frozen(context), Frozen(model.state)

    def watch(self, level: str, *stages: SimulationStage) -> bool:
        return any(level in self._grouped.get(stage, {}) for stage in stages)

    def call(self, stage: SimulationStage, level: str, trigger: str) -> RuntimeSignal:
        hooks = self._grouped.get(stage, {}).get(level, {}).get(trigger, ())
        if not hooks:
            return RuntimeSignal.NONE
        signals = [RuntimeSignal(hook(*self._arguments) or 0).value for hook in hooks]
        return RuntimeSignal(max(signals))

    def around_process(self, stage: SimulationStage, action: Callable[[], Any]) -> None:
        signals = [self.call(stage, "process", "pre")]
        if signals[0] is RuntimeSignal.NONE:
            signals += [action(), self.call(stage, "process", "post")]
        if RuntimeSignal.BREAK in signals or RuntimeSignal.CONTINUE in signals:
            raise ValueError(
                "a process cannot cut a step short, as the solver needs every rate. "
                "To stop a run, return RuntimeSignal.BREAK from a model-level hook."
            )

    def stops(self, stage: SimulationStage, trigger: str) -> bool:
        """Call the model-level hooks, and tell whether one ends the run."""
        signal = self.call(stage, "model", trigger)
        if signal is RuntimeSignal.CONTINUE or (signal is RuntimeSignal.SKIP and trigger == "pre"):
            raise ValueError(
                f"a hook returned {signal}, but a size-spectrum model cannot skip a stage. "
                "RuntimeSignal.BREAK stops the run."
            )
        return signal is RuntimeSignal.BREAK
