"""`decomp init`: write a study to start from."""

import os
import shlex
from argparse import ArgumentParser, Namespace
from dataclasses import fields
from importlib.resources import files
from pathlib import Path
from string import Template

from decomp.runtime.errors import InputError
from decomp.study.file.keys import PARAMETERS
from decomp.study.file.scenario_set import DEFAULT_SIGMA

HELP = "write a commented study file that runs as it is"

_WORDING = {
    "ihs": {
        "title": "Sizing and running a hydrogen plant",
        "stages": "# The capacities always are, and so is every decision before this hour.\nobserve_at = 0",
        "cvar_limit": "100_000_000",
    },
    "bess": {
        "title": "Trading a battery in the day-ahead (DA) and intraday (ID) markets",
        "stages": "# Here, all DA trades. For every decision of the first day instead, use observe_at = 24.\n"
        'first_stage_market = "DA"',
        "cvar_limit": "0",
    },
}


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("kind", choices=list(PARAMETERS), help="a hydrogen plant (ihs) or a battery (bess)")
    parser.add_argument(
        "file", nargs="?", type=Path, default=Path("study.toml"), help="where to write (default: study.toml)"
    )


def run(args: Namespace) -> int:
    _write_new(args.file, _study_text(args.kind))
    print(f"Wrote {args.file}, a study on a week of synthetic prices. To solve it:")
    print(f"  decomp solve {shlex.quote(str(args.file))}")
    return 0


def _study_text(kind: str) -> str:
    template = files("decomp.commands").joinpath("init_template.toml").read_text(encoding="utf-8")
    parameters = "\n".join(_commented(field.name, field.default) for field in fields(PARAMETERS[kind]))
    return Template(template).substitute(
        _WORDING[kind], kind=kind, parameters=parameters, sigma=f"{DEFAULT_SIGMA[kind]:g}"
    )


def _commented(name: str, default: object) -> str:
    if default is None:
        return f"# {name} = 0  # not set by default"
    return f"# {name} = {str(default).lower()}"


def _write_new(path: Path, text: str) -> None:
    if os.path.isdir(path):
        raise InputError(f"{path} is a folder; name a file, such as {path / 'study.toml'}")
    try:
        with path.open("x", encoding="utf-8") as file:
            file.write(text)
    except FileExistsError:
        raise InputError(f"{path} already exists and was left as it is; name another file") from None
    except FileNotFoundError:
        raise InputError(f"{path} cannot be written: there is no folder {path.parent}") from None
    except OSError as error:
        raise InputError(f"{path} cannot be written: {error.strerror}") from None
