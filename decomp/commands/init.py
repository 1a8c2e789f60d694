"""`decomp init`: write a study to start from."""

import os
import shlex
from argparse import ArgumentParser, Namespace
from importlib.resources import files
from pathlib import Path
from string import Template

from decomp.runtime.errors import InputError
from models import ASSETS
from models.parameters import Declaration, declarations, spelled

HELP = "write a commented study file that runs as it is"

_CAPACITIES_FIRST = "# The capacities always are, and so is every decision before this hour.\nobserve_at = 0"
_DAY_AHEAD_FIRST = (
    "# Here, all DA trades. For every decision of the first day instead, use observe_at = 24.\n"
    'first_stage_market = "DA"'
)
_TEMPLATES = {
    "solar": "a solar site with a battery",
    "factory": "a factory's battery under a demand charge",
    "plant": "a 20 MW hydrogen plant",
    "trading": "a battery traded day by day",
}
"""Each is the file init_NAME.toml."""


def add_arguments(parser: ArgumentParser) -> None:
    kinds = {kind: f"every key of a {asset.title.lower()}" for kind, asset in ASSETS.items()} | _TEMPLATES
    parser.add_argument("kind", choices=kinds, help="; ".join(f"{k}: {what}" for k, what in kinds.items()))
    parser.add_argument(
        "file", nargs="?", type=Path, default=Path("study.toml"), help="where to write (default: study.toml)"
    )


def run(args: Namespace) -> int:
    kind, name = args.kind, shlex.quote(str(args.file))
    if kind in ASSETS:
        text, what = _study_text(kind), "a study on a week"
    else:
        text, what = _packaged(f"init_{kind}.toml"), f"{_TEMPLATES[kind]}, on a year"
    _write_new(args.file, text)
    task, commands = "solve it", [f"solve {name}"]
    if kind == "trading":
        task, commands = (
            "backtest a month, and to bid",
            [f"backtest {name} --days 30 --out backtest", f"bid {name}"],
        )
    print(f"Wrote {args.file}, {what} of synthetic prices. To {task}:")
    print("\n".join(f"  decomp {command}" for command in commands))
    return 0


def _packaged(name: str) -> str:
    return files("decomp.commands").joinpath(name).read_text(encoding="utf-8")


def _study_text(kind: str) -> str:
    asset = ASSETS[kind]
    declared, defaults = declarations(asset.parameters), asset.parameters()
    lines = [
        _commented(name, getattr(defaults, name), one) for name, one in declared.items() if not one.entries
    ]
    if extras := sum(one.is_extra and not one.entries for one in declared.values()):
        lines.insert(-extras, "\n# What real sites add.")
    return Template(_packaged("init_template.toml")).substitute(
        title=asset.purpose,
        kind=kind,
        parameters="\n".join(lines),
        stages=_DAY_AHEAD_FIRST if asset.trades_day_ahead else _CAPACITIES_FIRST,
        sigma=f"{asset.sigma:g}",
        cvar_limit=f"{asset.example_limit:_}",
    )


def _commented(name: str, default: object, declaration: Declaration) -> str:
    meaning = ": ".join(filter(None, (declaration.unit, declaration.meaning)))
    if default is None:
        return f"# {name} = 0  # not set by default; {meaning}"
    return f"# {name} = {spelled(default)}  # {meaning}"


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
