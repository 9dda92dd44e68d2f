"""The `xsizespec` command."""

import argparse
import sys
import warnings
from collections.abc import Sequence
from importlib import import_module
from pathlib import Path
from typing import Any, NoReturn

import xsizespec as xss
from xsizespec._experiment import load, preset
from xsizespec.display.model_roles import roles


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"xsizespec: error: {message}. See `{self.prog} --help`.\n")


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(prog="xsizespec", description="Run marine size-spectrum models.")
    parser.add_argument("--version", action="version", version=f"xsizespec {xss.__version__}")
    commands = parser.add_subparsers(dest="command", required=True)
    run = commands.add_parser("run", help="run an experiment into a zarr store")
    run.add_argument("experiment", type=Path, help="a TOML file")
    existing = run.add_mutually_exclusive_group()
    existing.add_argument("--resume", action="store_true", help="run only what the store lacks")
    existing.add_argument("--overwrite", action="store_true", help="replace the store")
    run.add_argument(
        "--scheduler",
        help="threads (default), processes, synchronous, or a dask scheduler's address",
    )
    run.add_argument(
        "--progress", action=argparse.BooleanOptionalAction, help="by default, only in a terminal"
    )
    commands.add_parser("models", help="list the presets")
    commands.add_parser("describe", help="list a preset's inputs, units and defaults").add_argument(
        "model"
    )
    return parser


def _run(args: argparse.Namespace) -> None:
    setup, model, options = load(args.experiment)
    options |= {"resume": args.resume, "overwrite": args.overwrite, "progress": args.progress}
    if "://" in (args.scheduler or ""):
        with import_module("distributed").Client(args.scheduler) as client:
            result = xss.run(setup, model, scheduler=client, **options)
    else:
        result = xss.run(setup, model, scheduler=args.scheduler, **options)
    status = result["status"].values
    print(f"{options['store']}: {(status == 0).sum()} of {status.size} runs succeeded")


def _models(args: argparse.Namespace) -> None:
    for name in xss.models.__all__:
        summary = import_module(f"xsizespec.models._{name}").__doc__ or ""
        print(f"{name:<14} {summary.splitlines()[0]}")


def _describe(args: argparse.Namespace) -> None:
    for role in roles(preset(args.model)):
        print(f"{role.key}: {role.label or 'empty'}")
        for one in role.inputs:
            name = f"{role.key}__{one.name}"
            print(f"  {name:<36} {one.value:<12} {one.units:<10} {one.meaning}")
        if role.alternatives:
            print(f"  alternatives: {', '.join(role.alternatives)}")


def _say(kind: str, message: Any) -> None:
    parts = [
        message.args[0] if isinstance(message, KeyError) else message,
        *getattr(message, "__notes__", []),
    ]
    text = " ".join(" ".join(map(str, parts)).split())
    print(f"xsizespec: {kind}: {text or type(message).__name__}", file=sys.stderr)


def main(argv: Sequence[str] | None = None) -> int:
    args = _parser().parse_args(argv)
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="replace")  # descriptions hold Greek letters
    with warnings.catch_warnings():
        warnings.showwarning = lambda message, *where: _say("warning", message)  # type: ignore[assignment,misc]
        try:
            {"run": _run, "models": _models, "describe": _describe}[args.command](args)
        except KeyboardInterrupt as error:
            _say("interrupted", error)
            return 130
        except Exception as error:
            _say("error", error)
            return 1
    return 0
