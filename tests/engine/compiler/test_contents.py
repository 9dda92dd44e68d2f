"""The hash of a value or a class changes with what it holds, and with nothing else."""

import re
from types import ModuleType

import cloudpickle
import pytest

from tests.helpers import python, script
from xsizespec.engine.compiler.contents import content_hash

PRELUDE = """
import collections, ctypes, dataclasses, enum, functools, logging, threading, types
import numba, numpy as np, pandas as pd, xarray as xr, xsimlab as xs
from scipy import interpolate
from process_library import kit

@dataclasses.dataclass
class Data:
    x: int

class Callable:
    def __init__(self, x): self.x = x
    def __call__(self): return self.x

class Slots:
    __slots__ = ("x",)
    def __init__(self, x): self.x = x
"""
# In each, N is the number that is edited.
VALUES = [
    "slice(0, N)",
    "range(N)",
    "enum.Enum('Mode', {'A': N}).A",
    "{'a': [N]}",
    "{'a', 'b', 'c', str(N)}",
    "collections.defaultdict(list, a=N)",
    "collections.deque([N])",
    "Data(N)",
    "Slots(N)",
    "Callable(N)",
    "Callable(N).__call__",
    "types.SimpleNamespace(a=N)",
    "collections.namedtuple('Pair', 'a')(N)",
    "np.dtype(f'i{N}')",
    "np.array(['a', [N]], dtype=object)",
    "np.ma.array([1, 2], mask=[N == 1, False])",
    "np.random.default_rng(N)",
    "pd.DataFrame({'a': [N], 'b': ['Cod']})",
    "pd.Series([1.0], index=[N])",
    "xr.DataArray([1.0], coords={'x': [N]})",
    "xr.Dataset({'a': ('x', [N])})",
    "functools.partial(np.add, N)",
    "functools.lru_cache(lambda: N)",
    "np.vectorize(lambda x: x * N)",
    "np.poly1d([N, 1])",
    "type('Settings', (), {'RATE': N})",
    "numba.njit(lambda: N)",
    "numba.vectorize(lambda x: x * N)",
    "interpolate.interp1d([0, 1], [0, N])",
    "interpolate.CubicSpline([0, 1, 2], [0, N, 1])",
    "(lambda x: lambda: x)(N)",
    "lambda x=N: x",
    "lambda *, x=N: x",
]
MEMBERS = [
    "RATE = N",
    "rate = property(lambda self: N)",
    "rate = functools.cached_property(lambda self: N)",
    "rate = staticmethod(lambda: N)",
    "rate = classmethod(lambda cls: N)",
    "rate = xs.variable(default=N)",
    "rate = xs.variable(dims='dimN')",
    "rate = xs.variable(intent='out', groups=['a', 'b', 'c', 'groupN'])",
    "rate = xs.variable(converter=lambda x: x * N)",
    "rate = xs.variable(validator=lambda self, field, x: x > N)",
    "rate = kit.parameter(1.0, 'rate', '1', maximum=N)",
    "rate = xs.on_demand(); _rate = rate.compute(lambda self: N)",
    "RATE = N\n def initialize(self): self.RATE = 2 * self.RATE",
]
SOURCES = [
    *(f"HELD = {value}\n@xs.process\nclass Mine:\n def initialize(self): HELD" for value in VALUES),
    *(f"@xs.process\nclass Mine:\n {member}" for member in MEMBERS),
    "class Mixin:\n RATE = N\n@xs.process\nclass Mine(Mixin): pass",
    "P = {'n': 0, 'rate': N}\n@xs.process\nclass Mine:\n def initialize(self): P['n'] += P['rate']",
]


def defined(source, number=1):
    scope = {"__name__": "__main__"}
    exec(PRELUDE + re.sub("N(?![a-z])", str(number), source), scope)
    return scope["Mine"]


@pytest.mark.parametrize("source", SOURCES)
def test_an_edit_changes_the_hash(source):
    first, again, other = (defined(source, number) for number in (1, 1, 2))
    before = content_hash(first)
    assert before == content_hash(again) != content_hash(other)
    assert not before.unhashable


def test_hashes_hold_in_another_python_process(tmp_path):
    # An lru_cache is pickled by its name, and a cached_property holds a lock.
    classes = [defined(source) for source in SOURCES if "cache" not in source]
    (tmp_path / "classes").write_bytes(cloudpickle.dumps(classes))
    source = """
        import pickle
        from xsizespec.engine.compiler.contents import content_hash
        for cls in pickle.load(open("classes", "rb")): print(content_hash(cls).digest)
    """
    found = python(script(tmp_path, source), PYTHONHASHSEED="5").split()
    assert found == [content_hash(cls).digest for cls in classes]


@pytest.mark.parametrize(
    ("held", "action"),
    [
        ("[]", "HELD.append(1)"),
        ("[]", "self.log = HELD; self.log.append(1)"),
        ("[].append", "HELD(1)"),
        ("[0]", "HELD[0] += 1"),
        ("{}", "HELD[len(HELD)] = 1"),
        ("{'calls': []}", "HELD['calls'].append(1)"),
        ("0", "global HELD; HELD += 1"),
        ("Data(0)", "HELD.x += 1"),
        ("None", "self.calls.append(1)"),
        ("None", "Mine.count += 1"),
        ("None", "type(self).count += 1"),
        ("threading.Event()", "HELD.set()"),
        ("threading.Lock()", "HELD.acquire()"),
        ("logging.getLogger('mine')", "HELD.debug('step')"),
        ("np.random.default_rng(1)", "HELD.random()"),
    ],
)
def test_what_a_process_itself_changes_is_no_edit(held, action):
    members = f"calls, count = [], 0\n def step(self): {action}"
    cls = defined(f"HELD = {held}\nclass Mine:\n {members}")
    before = content_hash(cls)
    cls().step()
    assert content_hash(cls) == before
    assert not before.unhashable


@pytest.mark.parametrize(
    ("held", "action", "named"),
    [
        ("{'a': 1}", "p = HELD; p = dict(p); p.update(b=2)", "value of HELD"),
        ("{'a': 1}", "p = HELD; p = dict(p); p['a'] *= 2", "value of HELD.a"),
        ("{'a': 1}", "HELD.setdefault('a', 2)", "value of HELD"),
        ("Data(1)", "HELD.x += 1", "value of HELD.x"),
        ("1", "global HELD; HELD += 1", "value of HELD"),
        ("np.random.RandomState(1)", "HELD.rand()", "seed of the RandomState"),
        ("'rates.csv'", "np.loadtxt(HELD)", "files"),
    ],
)
def test_what_is_left_out_is_named(held, action, named):
    cls = defined(f"HELD = {held}\nclass Mine:\n def step(self): {action}")
    assert content_hash(cls).unchecked == (named,)


def test_a_module_counts_even_if_it_is_handed_on():
    settings = ModuleType("settings")

    def rate(module):
        return module.RATE

    def keep():
        return rate(settings)

    hashes = set()
    for settings.RATE in (1, 2):
        hashes.add(content_hash(keep))
    assert len(hashes) == 2


def test_what_cannot_be_hashed_is_named():
    assert content_hash([(x for x in "a")]).unhashable == ("builtins.generator",)
