"""The readers of bytecode, on lines that each Python compiles in its own way."""

import pytest

from xsizespec.engine.compiler.writes import WHOLE, lent_names, written_paths


def method(body):
    scope = {}
    exec(f"def run_step(self, x, i, j):\n    {body}", scope)
    return scope["run_step"]


@pytest.mark.parametrize(
    ("body", "path"),
    [
        ("self.rate = x", ("self", "rate")),
        ("self.rate[i, j] = x", ("self", "rate", WHOLE)),
        ("self.rate[:] = x", ("self", "rate", WHOLE)),
        ("self.rate[1:, 0] += x", ("self", "rate", WHOLE)),
        ("self.rate[i if x else j] = x if i else j", ("self", "rate", WHOLE)),
        ("y = x; self.rate[0] *= y", ("self", "rate", 0)),
        ("TABLE[i:j] = x", ("TABLE", WHOLE)),
        ("LOG['steps'][0] += 1", ("LOG", "steps", 0)),
        ("LOG[i].steps = x", ("LOG", WHOLE)),
        ("LOG['seen'].append(x)", ("LOG", "seen", WHOLE)),
        ("for k in x: del LOG[k]", ("LOG", WHOLE)),
        ("type(self).count += 1", ("type", "count")),
        ("try: x()\n    except ValueError: self.failures += 1", ("self", "failures")),
    ],
)
def test_what_a_line_writes(body, path):
    assert set(written_paths(method(body).__code__)) == {path}


def test_a_global_under_another_name():
    code = method("log = LOG; self.table = TABLE; return log").__code__
    assert lent_names(code) == {("log",): "LOG", ("self", "table"): "TABLE"}
