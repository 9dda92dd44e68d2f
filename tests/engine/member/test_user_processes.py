"""Processes that users write, compiled or not."""

import numpy as np
import pytest
import xarray as xr
import xsimlab as xs

import xsizespec as xss
from tests.helpers import (
    XIA,
    PlainSenescence,
    Senescence,
    close,
    last_spectrum,
    python,
    script,
    simulate,
    total_mass,
)

SPECTRA = ("species", "size")


def with_process(process, model=XIA):
    return model.update_processes({"mine": process})


def test_compiled_and_plain_python_agree_and_keep_the_loop_closed():
    compiled, plain = (
        simulate(with_process(p), 1, outputs="mine__mortality")
        for p in (Senescence, PlainSenescence)
    )
    close(last_spectrum(plain), last_spectrum(compiled), rtol=1e-13)
    close(compiled["mine__mortality"][-1, 0], 0.2 * (compiled["size"] / 1e4) ** 0.3, rtol=1e-14)
    close(total_mass(compiled), 0.5, rtol=1e-13)
    assert last_spectrum(compiled)[-1] < 0.99 * last_spectrum(simulate(XIA, 1))[-1]


@pytest.mark.parametrize(
    "group", ["mortality", "mass_gain", "mass_loss", "maintenance", "recruitment", "eggs"]
)
def test_any_term_keeps_the_loop_closed(group):
    @xs.process
    class Term:
        mass = xs.global_ref("mass")
        value = xs.variable(
            dims="species" if group in ("recruitment", "eggs") else SPECTRA,
            intent="out",
            groups=group,
        )

        def initialize(self):
            self.value[:] = (
                5.0 if self.value.ndim == 1 else 0.1 * self.mass ** (group != "mortality")
            )

    result = simulate(with_process(Term), 1)
    close(total_mass(result), 0.5, rtol=1e-13)
    assert not np.allclose(
        last_spectrum(result), last_spectrum(simulate(XIA, 1)), rtol=1e-4, atol=0
    )


@pytest.mark.parametrize("decorate", [xss.kernel, lambda method: method])
def test_scalars_runtime_arguments_and_a_state_of_its_own(decorate):
    @xs.process
    class Rain:
        rate = xs.variable(default=0.01)
        supply = xs.variable(intent="out", groups="recycled")
        fallen = xs.variable(intent="inout", default=0)

        @xs.runtime(args="step_start")
        @decorate
        def run_step(self, now):
            self.supply = self.rate * (now > 0.4999)

        @xs.runtime(args="step_delta")
        @decorate
        def finalize_step(self, dt):
            self.fallen += self.supply * dt

    model = with_process(Rain)
    first = simulate(model, 1)
    result = simulate(model, 1, initial=first)
    close(result["mine__fallen"], [0.005, 0.015], rtol=1e-11)
    close(total_mass(result), 0.5 + result["mine__fallen"], rtol=1e-12)


def test_plain_python_runs_at_every_step_and_may_rebind():
    times = []

    @xs.process
    class Spy:
        mortality = xs.variable(dims=SPECTRA, intent="out", groups="mortality")
        calls = xs.variable(intent="out")

        def initialize(self):
            self.calls = 0

        @xs.runtime(args="step_start")
        def run_step(self, now):
            times.append(now)
            self.calls += 1
            self.mortality = np.full(50, now)

    result = simulate(with_process(Spy), 0.01, outputs=["mine__calls", "mine__mortality"])
    close(times[-11:], np.arange(11) / 1000, atol=1e-15)
    assert result["mine__calls"].values.tolist() == [1, 11]
    assert result["mine__calls"].dtype.kind == "i"
    close(result["mine__mortality"][-1], 0.01, rtol=1e-12)


def test_a_total_started_as_an_integer_is_not_truncated():
    @xs.process
    class Age:
        age = xs.variable(intent="out")

        def initialize(self):
            self.age = 0

        @xs.runtime(args="step_delta")
        def finalize_step(self, dt):
            self.age += dt

    close(
        simulate(with_process(Age), 0.05, outputs="mine__age")["mine__age"], [0, 0.05], rtol=1e-12
    )


def test_on_demand_variables_are_saved_and_join_groups():
    @xs.process
    class Lazy:
        mass = xs.global_ref("mass")
        mortality = xs.on_demand(dims=SPECTRA, groups="mortality")

        @mortality.compute
        def _mortality(self):
            return 0.2 * (self.mass[None] / 1e4) ** 0.3

    result = simulate(with_process(Lazy), 0.1, outputs="mine__mortality")
    close(last_spectrum(result), last_spectrum(simulate(with_process(Senescence), 0.1)), rtol=1e-13)
    assert (result["mine__mortality"] > 0).all()


def test_undeclared_attributes_are_shared_between_kernel_and_python():
    @xs.process
    class Mixed:
        seen = xs.variable(intent="out")

        def initialize(self):
            self.steps = 0.0

        @xss.kernel
        def run_step(self):
            self.seen = self.steps

        def finalize_step(self):
            self.steps += 1

    assert simulate(with_process(Mixed), 0.007, outputs="mine__seen")["mine__seen"][-1] == 7


def test_a_kernel_that_cannot_compile_names_its_process_and_line():
    @xs.process
    class Chatty(Senescence):
        @xss.kernel
        def run_step(self):
            self.mortality[:] = 0.0
            self.mortality[:] = xr.DataArray(self.mass).values

    line = Chatty.run_step.__code__.co_firstlineno + 3
    with pytest.raises(
        xss.KernelError,
        match=rf"(?s)Chatty.run_step of process 'mine', at line {line} .*xr.DataArray",
    ):
        simulate(with_process(Chatty), 1)


def test_a_kernel_is_told_of_a_missing_attribute():
    @xs.process
    class Typo(Senescence):
        @xss.kernel
        def run_step(self):
            self.mortality[:] = self.rat

    with pytest.raises(xss.KernelError, match="self.rat is not a number"):
        simulate(with_process(Typo), 1)


def test_an_error_inside_a_kernel_has_a_traceback():
    @xs.process
    class Overrun(Senescence):
        @xss.kernel
        def run_step(self):
            self.mortality[0, len(self.mass)] = 1.0

    with pytest.raises(IndexError, match="(?s)out of bounds.*process 'mine', at time 0"):
        simulate(with_process(Overrun), 1)


def test_kernel_goes_on_a_step_method():
    with pytest.raises(TypeError, match="not on initialize"):

        @xss.kernel
        def initialize(self): ...


def test_a_closure_is_part_of_the_kernel():
    def constant(level):
        @xs.process
        class Constant(Senescence):
            @xss.kernel
            def run_step(self):
                self.mortality[:] = level

        return simulate(with_process(Constant), 0.001, outputs="mine__mortality")[
            "mine__mortality"
        ].max()

    assert [constant(0.5), constant(0.25)] == [0.5, 0.25]


EDITED = """
import sys
import numba.core.event
import xsimlab as xs
import helper
import xsizespec as xss

SCALE = {scale}

@xs.process
class Mine:
    rate = xs.variable(default=1.0)
    value = xs.variable(intent="out")

    @xss.kernel
    def run_step(self):
        self.value = self.rate * SCALE * helper.outer() + {offset}

model = xss.models.xia_yamakawa.update_processes({{"mine": Mine}})
setup = xss.create_setup(model, years=0.002, inputs={{"mine__rate": {rate}}}, outputs="mine__value")
with numba.core.event.install_recorder("numba:compile") as compiles:
    value = float(xss.run(setup, model)["mine__value"][-1])
print(value, bool(compiles.buffer))
"""
HELPER = """
import numba

@numba.njit(cache=True)
def inner(): return {}

@numba.njit(cache=True)
def outer(): return inner()
"""


def test_edits_are_noticed_and_nothing_else_compiles_again(tmp_path):
    simulate(XIA, 0.001)
    salt = float(np.random.default_rng().integers(1, 2**40))  # so that no earlier run has cached it

    def outcome(scale=1.0, offset=0.0, inner=1.0, rate="5.0"):
        script(tmp_path, HELPER.format(inner), "helper.py")
        source = EDITED.format(scale=scale, offset=offset + salt, rate=rate)
        value, compiled = python(script(tmp_path, source), PYTHONDONTWRITEBYTECODE="1").split()
        return float(value) - salt, compiled == "True"

    assert outcome() == (5, True)
    assert outcome(rate="7") == (7, False)
    assert outcome(offset=1.0) == (6, True)
    assert outcome(scale=2.0) == (10, True)
    assert outcome(inner=3.0) == (15, True)


def test_a_kernel_without_a_source_file_and_redefined_in_place():
    for level in (1.0, 2.0):
        cell = {"xs": xs, "xss": xss, "Senescence": Senescence, "__name__": "__main__"}
        exec(
            "@xs.process\nclass Cell(Senescence):\n @xss.kernel\n def run_step(self): "
            f"self.mortality[:] = {level}",
            cell,
        )
        assert (
            simulate(with_process(cell["Cell"]), 0.001, outputs="mine__mortality")[
                "mine__mortality"
            ].max()
            == level
        )


@pytest.mark.parametrize("trouble", ["unwritable", "cut", "altered"])
def test_an_unusable_cache_only_costs_a_compile(tmp_path, monkeypatch, trouble):
    from xsizespec.engine.compiler import kernels as compiler

    simulate(XIA, 0.001)
    (tmp_path / "file").touch()
    monkeypatch.setenv(
        "XSIZESPEC_CACHE", str(tmp_path / "file" / "cache" if trouble == "unwritable" else tmp_path)
    )

    @xs.process
    class Marked(Senescence):
        @xss.kernel
        def run_step(self):
            self.mortality[:] = 0.125

    results = []
    for _ in range(2):
        with monkeypatch.context() as forgetful:
            forgetful.setattr(compiler, "_compiled", dict(compiler._compiled))
            results.append(
                simulate(with_process(Marked), 0.001, outputs="mine__mortality")[
                    "mine__mortality"
                ].max()
            )
        for entry in tmp_path.rglob("*.nb?"):
            data = entry.read_bytes()
            # Altered machine code still loads, and would give another number.
            other = data.replace(np.float64(0.125).tobytes(), np.float64(0.25).tobytes())
            entry.write_bytes(data[:40] if trouble == "cut" else other)
    assert results == [0.125, 0.125]
    assert bool(list(tmp_path.rglob("*.nbi"))) == (trouble != "unwritable")
