"""A result knows whether the class that is given to `rebuild` is the one that made it."""

import pytest
import xsimlab as xs

import xsizespec as xss
from process_library import kit
from tests.helpers import simulate


def seals(rate):
    @xs.process
    class Seals:
        mortality = kit.term("mortality", "predation by seals", "yr-1")

        def run_step(self):
            self.mortality[:] = rate

    return {"seals": Seals}


def test_an_edited_class_is_named():
    result = simulate(xss.models.multispecies.update_processes(seals(0.1)), 1)
    assert xss.run(*xss.rebuild(result, seals(0.1))).equals(result)
    with pytest.warns(UserWarning, match="the code of process 'seals' has changed"):
        xss.rebuild(result, seals(0.2))
