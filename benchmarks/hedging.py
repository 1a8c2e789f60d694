"""Progressive hedging: iterations and whole-process time to a certified gap of 1e-3, with no tuning."""

import argparse
import json
import os
import shutil
import subprocess
import sys
import time
from pathlib import Path
from typing import Any

from studies import YEAR, Case, write_study

ROOT = Path(__file__).resolve().parents[1]
TEXTBOOK = {
    # Scenarios, the creator's arguments, a binding limit and an unreachable one.
    "farmer": (30, "crops_multiplier = 10", (-716_000, -762_000)),
    "apl1p": (50, "", (33_500, 32_300)),
}


def textbook_study(name: str, count: int, arguments: str, folder: Path) -> Path:
    study = folder / f"{name}.toml"
    study.write_text(
        f'[model]\ncreator = "mpisppy.tests.examples.{name}:scenario_creator"\n'
        f"[model.arguments]\n{arguments}\n[scenarios]\ncount = {count}\n[risk]\nalpha = 0.8\n"
    )
    return study


def solve(
    study: Path, limit: float | str, args: argparse.Namespace, *, method: str = "ph", source: Path = ROOT
) -> dict[str, Any]:
    """Print one run's row. `source` is the checkout to run."""
    mpiexec = shutil.which("mpiexec", path=Path(sys.executable).parent) or "mpiexec"
    launcher = [mpiexec, "-n", str(args.ranks)] if args.ranks > 1 else []
    flags = [f"--method={method}", f"--cvar-limit={limit}", f"--time-limit={args.cap}", "--json"]
    started = time.perf_counter()
    finished = subprocess.run(
        [*launcher, sys.executable, "-m", "decomp", "solve", str(study.resolve()), *flags],
        cwd=source,
        env=os.environ | {"PYTHONPATH": str(source.resolve())},
        stdin=subprocess.DEVNULL,
        capture_output=True,
        text=True,
    )
    wall = time.perf_counter() - started
    if not finished.stdout:
        raise SystemExit(f"{study}: {finished.stderr.strip()}")
    run = json.loads(finished.stdout) | {"wall": wall}
    gap = "" if run["gap"] is None else f"gap {run['gap']:.1e}"
    print(
        f"{study.stem:<22}{method:<8}{limit:<14}{run['status']:<12}"
        f"{run['iterations']:>4} iterations{wall:8.1f} s  {gap}",
        flush=True,
    )
    return run


def plant(args: argparse.Namespace) -> None:
    study = write_study(Case("ihs", args.hours), args.prices, args.out)
    limit = args.ihs_limit or round(0.99 * solve(study, "none", args, method="benders")["cvar"])
    run = solve(study, limit, args)
    if args.baseline:
        other = solve(study, limit, args, source=args.baseline)
        if other["status"] == run["status"] == "optimal":
            print(f"  the baseline takes {other['wall'] / run['wall']:.1f}x the time")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("groups", nargs="*", help="textbook, plant or both; default both, unless --study")
    parser.add_argument(
        "--study",
        nargs=3,
        action="append",
        default=[],
        metavar=("FILE", "LIMIT", "UNREACHABLE"),
        help="a further study, to solve without a limit and under each of these two",
    )
    parser.add_argument("--ranks", type=int, default=2)
    parser.add_argument("--cap", type=float, default=1000, help="seconds for each run")
    parser.add_argument("--prices", type=Path, help="the plant's year of time,DA,ID; default synthetic")
    parser.add_argument("--hours", type=int, default=YEAR, help="the plant's horizon")
    parser.add_argument("--ihs-limit", type=float, help="default 1%% below the plant's risk-neutral CVaR")
    parser.add_argument("--baseline", type=Path, help="another checkout, to time on the plant as well")
    parser.add_argument("--out", type=Path, default=Path("results/benchmarks"))
    args = parser.parse_args()
    groups = set(args.groups or ([] if args.study else ["textbook", "plant"]))
    if unknown := groups - {"textbook", "plant"}:
        parser.error(f"no such group: {min(unknown)}")
    args.out.mkdir(parents=True, exist_ok=True)
    studies = [(Path(file), limits) for file, *limits in args.study]
    if "textbook" in groups:
        for name, (count, arguments, limits) in TEXTBOOK.items():
            studies.append((textbook_study(name, count, arguments, args.out), limits))
    for study, limits in studies:
        for limit in ("none", *limits):
            solve(study, limit, args)
    if "plant" in groups:
        plant(args)


if __name__ == "__main__":
    main()
