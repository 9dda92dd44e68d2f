"""Run all benchmarks, or those named: python -m benchmarks [name ...]"""

import platform
import sys
from importlib import import_module

from llvmlite.binding import get_host_cpu_name
from threadpoolctl import threadpool_limits

NAMES = [
    "presets",
    "mizer",
    "overheads",
    "recipes",
    "accuracy",
    "schools",
    "dbpm",
    "sweeps",
    "analysis",
    "calibration",
    "fitting",
    "advice",
    "ocean",
    "space",
    "scaling",
    "startup",
]

if unknown := set(sys.argv[1:]) - set(NAMES):
    sys.exit(f"no benchmark {min(unknown)!r}; there are {', '.join(NAMES)}")
print(f"Python {platform.python_version()} on {get_host_cpu_name()}")
for name in sys.argv[1:] or NAMES:
    module = import_module(f"benchmarks.{name}")
    print(f"\n{module.__doc__.splitlines()[0]}")
    with threadpool_limits(1):
        module.main()
