"""Tab completion and help()."""

import pydoc
import subprocess
import sys

import cloudpickle
import pytest
import xsimlab as xs

import process_library as pl
import xsizespec as xss
from process_library import feeding, kit, recruitment
from process_library.kit._facts import describe
from xsizespec.engine.compiler.contents import content_hash
from xsizespec.engine.model.catalogue import library_processes
from xsizespec.engine.results.first_hash import method_hash

COMPLETE = """
import sys
import process_library as pl
from IPython.core.completer import IPCompleter, provisionalcompleter
from IPython.core.interactiveshell import InteractiveShell

assert "process_library.fishing" not in sys.modules
completer = IPCompleter(InteractiveShell(), namespace={"pl": pl})
for completer.use_jedi in (False, True):
    for text in ("pl.", "pl.fishing.", "pl.schools.fishing."):
        with provisionalcompleter():
            print(*(c.text.split(".")[-1] for c in completer.completions(text, len(text))))
"""


def test_ipython_completes_modules_that_are_not_yet_imported(tmp_path, monkeypatch):
    monkeypatch.setenv("IPYTHONDIR", str(tmp_path))
    shown = subprocess.check_output([sys.executable, "-c", COMPLETE], text=True).splitlines()
    for top, fishing, schools in (shown[:3], shown[3:]):
        assert {"feeding", "kit", "schools"} < set(top.split()) and "_" not in top[0]
        assert sorted(fishing.split()) == sorted(pl.fishing.__all__) and schools == "ByAge"


def test_the_package_is_still_an_ordinary_module():
    assert cloudpickle.loads(cloudpickle.dumps([pl, pl.schools, kit])) == [pl, pl.schools, kit]
    with pytest.raises(AttributeError, match="no attribute 'fshing'"):
        pl.fshing  # noqa: B018


def test_help_opens_with_the_equation_and_lists_the_rest():
    text = pydoc.render_doc(feeding.HollingII, renderer=pydoc.plaintext)
    written = describe(feeding.HollingII).doc
    assert text.splitlines()[3].endswith(written.splitlines()[0])
    facts = ["coefficient : g yr-1, by species", "trait `h`, else 172.155", "Shared as `intake`"]
    assert all(fact in text for fact in [*facts, "search_volume", "intake_factor"])
    assert "__eq__" not in text and "__init__(self)" in text
    for cls in library_processes():
        assert cls.__doc__.startswith(describe(cls).doc) and describe(cls).doc
        assert "No description" not in cls.__doc__ and "attr.Attribute" not in cls.__doc__


@pytest.mark.parametrize("parent", [kit.Sized, recruitment.Ricker])
def test_a_subclass_gets_the_same_help(parent):
    @xs.process
    class Mine(parent):
        """Mine.

        {{attributes}}

        The end.
        """

        decay = kit.parameter(2.0, "decay rate", "yr-1")

    assert Mine.__doc__.startswith("Mine.\n\n") and describe(Mine).doc.endswith("\nThe end.")
    assert "decay : yr-1\n    Decay rate. Default: 2. May vary in time." in Mine.__doc__
    assert cloudpickle.loads(cloudpickle.dumps(Mine)).__doc__ == Mine.__doc__


def test_any_process_gets_it_in_a_model_and_keeps_its_hashes():
    @xs.process
    class Mine:
        depth = xs.variable(default=3)

        def initialize(self):
            pass

    before = content_hash(Mine), method_hash(Mine)
    xss.models.xia_yamakawa.update_processes({"mine": Mine})
    assert Mine.__doc__.startswith("Inputs\n------\ndepth\n    Default: 3.")
    assert (content_hash(Mine), method_hash(Mine)) == before
