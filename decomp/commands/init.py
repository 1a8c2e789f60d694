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


def add_arguments(parser: ArgumentParser) -> None:
    kinds = " or ".join(f"a {asset.title.lower()} ({kind})" for kind, asset in ASSETS.items())
    parser.add_argument(
        "kind", choices=[*ASSETS, "trading"], help=f"{kinds}; or a battery traded day by day (trading)"
    )
    parser.add_argument(
        "file", nargs="?", type=Path, default=Path("study.toml"), help="where to write (default: study.toml)"
    )


def run(args: Namespace) -> int:
    if args.kind == "trading":
        return _write_trading(args.file)
    _write_new(args.file, _study_text(args.kind))
    print(f"Wrote {args.file}, a study on a week of synthetic prices. To solve it:")
    print(f"  decomp solve {shlex.quote(str(args.file))}")
    return 0


def _write_trading(path: Path) -> int:
    _write_new(path, files("decomp.commands").joinpath("init_trading.toml").read_text(encoding="utf-8"))
    name = shlex.quote(str(path))
    print(f"Wrote {path}, a battery trading a year of synthetic prices. To backtest a month, and to bid:")
    print(
        f"  decomp rolling {name} --actual {name} --forecast-days 28 --days 30 --window-days 1 "
        "--intraday stepwise --calibrate --out backtest"
    )
    print(f"  decomp bid {name}")
    return 0


def _study_text(kind: str) -> str:
    template = files("decomp.commands").joinpath("init_template.toml").read_text(encoding="utf-8")
    asset = ASSETS[kind]
    declared, defaults = declarations(asset.parameters), asset.parameters()
    lines = [
        _commented(name, getattr(defaults, name), one) for name, one in declared.items() if not one.entries
    ]
    if extras := sum(one.is_extra and not one.entries for one in declared.values()):
        lines.insert(-extras, "\n# What real sites add.")
    return Template(template).substitute(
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
