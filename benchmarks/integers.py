"""Integer models by each method, beside stock mpi-sppy's PH. Each run is one whole process.

A case is a study file or the stem of SMPS files, and after an equals sign a CVaR limit to try as well:

    integers.py --methods benders,ef siplib/sslp_5_25_50=-150
"""

import argparse
import json
import sys
from pathlib import Path

from harness import SOLVE, Bench, Run

STOCK = str(Path(__file__).with_name("stock_integers.py"))
_OVERRUN = 20
"""Seconds past the time limit, after which a run is killed."""


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("cases", nargs="+")
    parser.add_argument("--methods", default="benders,ph,ef,stock")
    parser.add_argument("--seconds", type=float, default=60, help="each run's time limit")
    parser.add_argument("--out", type=Path, default=Path("results/benchmarks"))
    args = parser.parse_args()
    bench = Bench(None, args.out, args.seconds, None, sys.executable)
    for case in args.cases:
        source, _, limit = case.partition("=")
        study = _study(Path(source), args.out)
        for wanted in ("none", limit) if limit else ("none",):
            # Stock PH has no CVaR limit.
            methods = [method for method in args.methods.split(",") if method != "stock" or wanted == "none"]
            runs = {method: _run(bench, study, method, wanted, args.seconds) for method in methods}
            for method, run in runs.items():
                _compare(method, run, runs.get("ef"))


def _study(source: Path, out: Path) -> Path:
    if source.suffix == ".toml":
        return source
    study = out / f"{source.name}.toml"
    study.write_text(f"[model]\nsmps = {json.dumps(str(source.resolve()))}\n[risk]\nalpha = 0.8\n")
    return study


def _run(bench: Bench, study: Path, method: str, limit: str, seconds: float) -> Run:
    words = [*SOLVE, f"--method={method}", f"--cvar-limit={limit}", f"--time-limit={seconds}"]
    words = [STOCK, str(seconds)] if method == "stock" else words
    return bench.timed(study, f"{method}-{limit}", 1 if method == "ef" else 2, words, seconds + _OVERRUN)


def _compare(method: str, run: Run, whole: Run | None) -> None:
    text = f"  {method}: cost {run.get('expected_cost')}, bound {run.get('lower_bound')}"
    if whole is not None and run is not whole and run["status"] == whole["status"] == "optimal":
        text += (
            f", {whole['wall'] / run['wall']:.1f}x as fast as ef"
            f" ({whole['seconds'] / run['seconds']:.1f}x without starting Python)"
        )
    print(text, flush=True)


if __name__ == "__main__":
    main()
