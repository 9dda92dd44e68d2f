"""Kernels follow the constants, classes and parents that they name."""

import enum
import json

import numpy as np
import pytest
import xarray as xr
import xsimlab as xs

import xsizespec as xss
from process_library import mortality
from tests.helpers import XIA, Senescence, close, simulate
from xsizespec.engine.compiler.fingerprint import Fingerprint
from xsizespec.engine.results.first_hash import method_hash
from xsizespec.engine.results.record import Record
from xsizespec.engine.store import resume


def deaths(process, **options):
    model = XIA.update_processes({"mine": process})
    return simulate(model, 0.002, outputs={"mine__mortality": None}, **options)["mine__mortality"]


class Mode(enum.Enum):
    LOW, HIGH = 1, 2


def test_slices_enums_and_class_constants_are_part_of_a_kernel():
    def total(classes, mode, level):
        class Settings:
            LEVEL = level

        @xs.process
        class Mine(Senescence):
            SCALE = 0.5

            @xss.kernel
            def run_step(self):
                self.mortality[:, classes] = self.SCALE * Settings.LEVEL * (1 + (mode == Mode.HIGH))

        return deaths(Mine).sum()

    assert total(slice(10), Mode.LOW, 2.0) == 10
    assert total(slice(30), Mode.LOW, 2.0) == 30
    assert total(slice(10), Mode.HIGH, 2.0) == 20
    assert total(slice(10), Mode.LOW, 8.0) == 40


def test_a_global_that_initialize_sets_is_seen_by_each_member():
    table = np.zeros(1)

    @xs.process
    class Mine(Senescence):
        def initialize(self):
            table[0] = self.rate

        @xss.kernel
        def run_step(self):
            self.mortality[:] = table[0]

    found = deaths(Mine, sweep={"mine__rate": [0.25, 0.5]})
    assert found.max(["species", "size"]).values.tolist() == [0.25, 0.5]


def test_a_global_that_changes_during_a_run_is_refused():
    table = np.zeros(1)

    @xs.process
    class Mine(Senescence):
        @xss.kernel
        def run_step(self):
            self.mortality[:] = table[0]

        def finalize_step(self):
            table[0] += 1

    with pytest.raises(xss.KernelError, match="takes table as a constant"):
        deaths(Mine)


def test_what_cannot_be_hashed_is_never_found_again():
    held = (x for x in "a")
    first, second = (Fingerprint(lambda: held) for _ in range(2))
    assert first.digest != second.digest and not first.lasting


def test_a_kernel_calls_a_parent_by_name():
    @xs.process
    class Doubled(mortality.Allometric):
        @xss.kernel
        def run_step(self):
            mortality.Allometric.run_step(self)
            self.rate *= 2

    model = XIA.update_processes({"mortality": Doubled})
    result = simulate(model, 0.002, outputs="mortality__rate")
    close(result["mortality__rate"][-1, 0, 1:], 2 * result["size"][1:] ** -0.25, rtol=1e-14)


def code_difference(stored, wanted):
    return resume.code_difference(*(Record(xr.Dataset(attrs=attrs)) for attrs in (stored, wanted)))


def recorded_for(process):
    return simulate(XIA.update_processes({"mine": process}), 0.001).attrs


def test_an_older_store_resumes_with_a_warning_unless_a_method_was_edited():
    wanted = recorded_for(Senescence)
    assert code_difference(wanted, wanted) is None
    stored = {key: value for key, value in wanted.items() if "process_checks" not in key}
    stored["xsizespec_process_code"] = json.dumps({"mine": method_hash(Senescence)})
    with pytest.warns(UserWarning, match="cannot check the constants of process 'mine'"):
        assert code_difference(stored, wanted) is None
    stored["xsizespec_process_code"] = json.dumps({"mine": "another"})
    assert "'mine' has changed" in code_difference(stored, wanted)


def test_resume_warns_of_what_it_cannot_compare():
    @xs.process
    class Mine(Senescence):
        source = (x for x in "a")

    attrs = recorded_for(Mine)
    with pytest.warns(UserWarning, match="generator that process 'mine' uses"):
        assert code_difference(attrs, attrs) is None
