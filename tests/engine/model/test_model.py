"""Presets as xarray-simlab models."""

import os
import pickle
import shutil

import numpy as np
import pytest
import xarray as xr
import xsimlab as xs

import xsizespec as xss
from process_library import fishing, mortality
from tests.helpers import FISHED, XIA, Senescence, exactly, last_spectrum, python, script, simulate


def test_reference_inputs_survive_swaps_but_not_of_their_own_role():
    other = {"mortality": mortality.Allometric}
    model = FISHED.drop_processes("metabolism").update_processes(other)
    setup = xss.create_setup(model, years=1)
    assert setup["community__intercept"] == XIA.reference_inputs["community__intercept"]
    assert setup["mortality__coefficient"] == 1
    assert "metabolism__coefficient" not in setup


def test_a_model_pickles():
    copy = pickle.loads(pickle.dumps(FISHED))
    exactly(last_spectrum(simulate(copy, 0.1)), last_spectrum(simulate(FISHED, 0.1)))


def test_repr_and_graph():
    assert "efficiency" in repr(XIA)
    if not shutil.which("dot") and not os.environ.get("CI"):
        pytest.skip("Graphviz is not installed")
    assert XIA.visualize(show_inputs=True).data.startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("role", "message"),
    [
        ("preference", "needs '(food|preference)', which is missing.*process_library.preference"),
        (
            "predation",
            "'feeding'.*'clearance', but a process that uses it is missing.*predation",
        ),
        ("recruitment", "'reproduction'.*'eggs'.*is missing.*process_library.recruitment"),
        ("solver", "needs one process of process_library.solver"),
    ],
)
def test_a_model_with_a_hole_says_what_is_missing(role, message):
    with pytest.raises(ValueError, match=message):
        XIA.drop_processes(role)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"dims": ("species", "size"), "groups": "mortalty"}, "Did you mean 'mortality'"),
        ({"dims": "size", "groups": "mortality"}, "needs dims"),
    ],
)
def test_a_misplaced_term_is_refused(options, message):
    @xs.process
    class Term:
        rate = xs.variable(intent="out", **options)

    with pytest.raises(ValueError, match=message):
        XIA.update_processes({"term": Term})


def test_results_do_not_depend_on_the_hash_seed(tmp_path):
    path = script(
        tmp_path,
        """
        import xsizespec as xss
        from process_library import fishing
        model = xss.models.xia_yamakawa.update_processes({"fishing": fishing.Balanced}).clone()
        result = xss.run(xss.create_setup(model, years=1), model)
        print(result["community__abundance"].values.tobytes().hex())
        """,
    )
    expected = simulate(FISHED, 1)["community__abundance"].values.tobytes().hex()
    assert {python(path, PYTHONHASHSEED=seed).strip() for seed in "12"} == {expected}


def test_a_run_that_cannot_go_on_says_when_who_and_where():
    @xs.process
    class Drain:
        rate = xs.variable(dims="species", intent="out", groups="recruitment")

        @xs.runtime(args="step_start")
        @xss.kernel
        def run_step(self, now):
            self.rate[:] = -1e9 * (now >= 0.5)

    with pytest.raises(
        xss.SimulationError,
        match=r"time 0\.5.*species 'community' in size class 1 \(0.001 g\) goes negative",
    ):
        simulate(XIA.update_processes({"drain": Drain}), 1)


def test_a_rate_that_is_not_finite_is_named():
    @xs.process
    class Broken(Senescence):
        def run_step(self):
            self.mortality[0, 7] = np.nan

    with pytest.raises(
        xss.SimulationError, match="time 0: .* size class 7 .* no longer finite.*broken__mortality"
    ):
        simulate(XIA.update_processes({"broken": Broken}), 1)


def test_rates_too_fast_for_euler_are_an_error_not_a_hang():
    with pytest.raises(xss.SimulationError, match="SemiImplicit"):
        simulate(
            XIA,
            1,
            {
                "metabolism__coefficient": 3e7,
                "reproduction__coefficient": 0,
                "encounter__coefficient": 6e9,
            },
        )


def test_xsimlab_run_with_a_batch_hooks_and_a_store(tmp_path):
    steps = []

    @xs.runtime_hook("run_step", "model", "pre")
    def note(model, context, state):
        steps.append(
            (context["batch"], context["step"], context["step_start"], context["step_end"])
        )

    effort = xr.DataArray([3.0, 1.0, 2.0], {"fleet": ["z", "a", "m"]})
    setup = xss.create_setup(FISHED, years=2, sweep={"fishing__effort": effort})
    result = setup.xsimlab.run(
        model=FISHED, batch_dim="fleet", hooks=[note], store=tmp_path / "out.zarr"
    )
    assert sorted(steps) == [
        (member, step, step, step + 1) for member in range(3) for step in range(2)
    ]
    exactly(
        last_spectrum(result.sel(fleet="z")),
        last_spectrum(simulate(FISHED, 2, {"fishing__effort": 3})),
    )


@pytest.mark.filterwarnings(
    "ignore:.*as_variable.*:FutureWarning", "ignore:variable.*:FutureWarning"
)
def test_a_plain_xsimlab_model_and_setup_with_two_clocks():
    model = xs.Model({key: type(process) for key, process in XIA.items()})
    setup = xs.create_setup(
        model,
        clocks={"t": [0, 1, 2], "out": [0, 2]},
        master_clock="t",
        input_vars=dict(XIA.reference_inputs),
        output_vars={"community__abundance": "out", "plankton__abundance": None},
    )
    result, expected = setup.xsimlab.run(model=model), simulate(XIA, 2)
    exactly(result["community__abundance"], expected["community__abundance"][[0, 2]])
    exactly(result["plankton__abundance"], expected["plankton__abundance"][-1])


def test_a_hook_can_stop_a_run():
    @xs.runtime_hook("run_step", "model", "post")
    def stop(model, context, state):
        assert state["fishing", "catch"][0] > 0
        return xs.RuntimeSignal.BREAK if context["step"] == 1 else None

    result = xss.run(xss.create_setup(FISHED, years=3), FISHED, hooks=[stop]).sizespec.biomass()
    exactly(result[:2], simulate(FISHED, 1).sizespec.biomass())
    assert result[2:].isnull().all()


def test_process_hooks_and_the_stock_progress_bar(capsys):
    calls = []

    @xs.runtime_hook("finalize_step", "process", "post")
    def count(model, context, state):
        calls.append(context["step_start"])

    setup = xss.create_setup(XIA, years=0.01, save_every=0.005)
    with xs.monitoring.ProgressBar(frontend="console"):
        result = xss.run(setup, XIA, hooks=[count])
    assert len(calls) == 10
    assert "100%" in capsys.readouterr().err
    xr.testing.assert_equal(result, xss.run(setup, XIA))


def test_every_library_variable_has_a_description_and_units():
    import attr

    from xsizespec.engine.model.catalogue import library_processes

    own = [
        (cls, f) for cls in library_processes() for f in attr.fields(cls) if "attrs" in f.metadata
    ]
    assert fishing.Balanced in dict(own)
    for cls, field in own:
        assert field.metadata["description"] and field.metadata["attrs"].get("units"), (
            cls,
            field.name,
        )
