"""Whole-process benchmarks, one at a time. Runs already in --out are not repeated."""

import argparse
import json
import shutil
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path
from typing import Any

import psutil
from cost_model import SCENARIOS, project
from studies import MONTH, WEEK, Case, write_study

Run = dict[str, Any]
IHS = Case("ihs")
BESS_DA = Case("bess", day_ahead_first=True)
_SOLVE = ("-m", "decomp", "solve", "--json")
_CAP = 3000


class Bench:
    def __init__(self, prices: Path | None, out: Path, stock_cap: float, ihs_limit: float | None) -> None:
        self._prices, self._out, self.stock_cap, self._ihs_limit = prices, out, stock_cap, ihs_limit
        out.mkdir(parents=True, exist_ok=True)

    def ihs_limit(self, case: Case) -> float:
        """1% below the risk-neutral CVaR."""
        if case == IHS and self._ihs_limit is not None:
            return self._ihs_limit
        return 0.99 * self.solve(case, "benders", 2)["cvar"]

    def bess_limit(self, case: Case) -> float:
        """Halfway from the risk-neutral CVaR to the mean."""
        neutral = self.solve(case, "ph", 2, gap=1e-3)
        return round((neutral["cvar"] + neutral["expected_cost"]) / 2)

    def solve(
        self, case: Case, method: str, ranks: int, limit: float | None = None, gap: float = 1e-4
    ) -> Run:
        words = [*_SOLVE, f"--method={method}", f"--gap={gap}"]
        words += [] if limit is None else [f"--cvar-limit={limit}"]
        return self.timed(case, f"{method}-{'neutral' if limit is None else 'limited'}", ranks, words, _CAP)

    def timed(self, case: Case, label: str, ranks: int, words: list[str], cap: float) -> Run:
        record = self._out / f"{case.name}-{label}-{ranks}.json"
        if not record.exists():
            study = write_study(case, self._prices, self._out)
            launcher = [] if ranks == 1 else [_mpiexec(), "-n", str(ranks)]
            run = _run([*launcher, sys.executable, *words, str(study)], record.with_suffix(".log"), cap)
            record.write_text(json.dumps(run))
        run = json.loads(record.read_text())
        print(f"{record.stem:<48}{_describe(run)}", flush=True)
        return run


def ihs_year(bench: Bench) -> None:
    for limit in (None, bench.ihs_limit(IHS)):
        two, one, whole = (
            bench.solve(IHS, m, n, limit) for m, n in (("benders", 2), ("benders", 1), ("ef", 1))
        )
        _ratio("ef over benders on 2 ranks", whole, two)
        _ratio("1 rank over 2", one, two)


def many_scenarios(bench: Bench) -> None:
    for count in (350, 500):
        _ratio(f"{count} over 35", *(bench.solve(Case("ihs", count=n), "benders", 2) for n in (count, 35)))


def many_limited(bench: Bench) -> None:
    for count in (350, 500):
        cases = Case("ihs", count=count), IHS
        _ratio(f"{count} over 35", *(bench.solve(c, "benders", 2, bench.ihs_limit(c)) for c in cases))


def many_ranks(bench: Bench) -> None:
    """In turns, since a machine's speed can drift by as much as a second rank gains."""
    words = [*_SOLVE, "--method=benders"]
    for case in (IHS, Case("ihs", count=350)):
        for turn in range(3):
            _ratio("1 rank over 2", *(bench.timed(case, f"turn{turn}", n, words, _CAP) for n in (1, 2)))


def stages(bench: Bench) -> None:
    for kind, hour, gap in (
        ("ihs", 2200, 1e-4),
        ("ihs", 4400, 1e-4),
        ("bess", 0, 1e-3),
        ("bess", 4400, 1e-3),
    ):
        case = Case(kind, observe_at=hour)
        _ratio(
            "ef over benders", bench.solve(case, "ef", 1, gap=gap), bench.solve(case, "benders", 2, gap=gap)
        )


def ph_month(bench: Bench) -> None:
    plant, battery = Case("ihs", MONTH), Case("bess", MONTH, day_ahead_first=True)
    for case, limit in ((plant, bench.ihs_limit(plant)), (battery, bench.bess_limit(battery))):
        _ratio("1 rank over 2", *(bench.solve(case, "ph", ranks, limit, 1e-3) for ranks in (1, 2)))
        bench.solve(case, "ef", 1, limit, 1e-3)


def ph_ihs(bench: Bench) -> None:
    bench.solve(IHS, "ph", 2, bench.ihs_limit(IHS), 1e-3)


def ph_bess(bench: Bench) -> None:
    bench.solve(BESS_DA, "ph", 2, bench.bess_limit(BESS_DA), 1e-3)


def ph_ranks(bench: Bench) -> None:
    _ratio("1 rank over 2", *(bench.solve(BESS_DA, "ph", ranks, gap=1e-3) for ranks in (1, 2)))


def stock(bench: Bench) -> None:
    case = Case("ihs", MONTH)
    bench.solve(case, "ef", 1)
    bench.solve(case, "benders", 2)
    for method, ranks in (("ef", 1), ("ph", 2), ("lshaped", 2)):
        words = ["-u", str(Path(__file__).with_name("stock.py")), method]
        bench.timed(case, f"stock-{method}", ranks, words, bench.stock_cap)


def projection(bench: Bench) -> None:
    def parts(case: Case, mode: str) -> Run:
        return bench.timed(case, f"parts-{mode}", 1, [str(Path(__file__).with_name("parts.py")), mode], 600)

    many = bench.solve(Case("ihs", count=500), "benders", 2)
    hedged = bench.solve(IHS, "ph", 2, bench.ihs_limit(IHS), 1e-3)
    # The master's size does not depend on the horizon, so a short one times it cheaply.
    short = Case("ihs", 2 * WEEK, SCENARIOS)
    measured = {mode: (parts(IHS, mode), parts(short, mode)) for mode in ("scouts", "plain")}
    print(*project(many["wall"] - many["seconds"], measured, hedged), sep="\n")


GROUPS = {
    group.__name__: group
    for group in (
        *(ihs_year, many_scenarios, many_limited, many_ranks, stages),
        *(ph_month, ph_ihs, ph_bess, ph_ranks, stock, projection),
    )
}


def _run(command: list[str], log: Path, cap: float) -> Run:
    started = time.perf_counter()
    with log.open("w") as errors:
        child = subprocess.Popen(
            command, stdin=subprocess.DEVNULL, stdout=subprocess.PIPE, stderr=errors, text=True
        )
        try:
            output, status = child.communicate(timeout=cap)[0], "failed"
        except subprocess.TimeoutExpired:
            for process in (*psutil.Process(child.pid).children(recursive=True), child):
                with suppress(psutil.NoSuchProcess):
                    process.kill()
            output, status = child.communicate()[0], "capped"
        seconds = time.perf_counter() - started
        errors.write(output)
    answers = [json.loads(line) for line in output.splitlines() if line.startswith('{"')]
    return {"status": status, **(answers[-1] if answers else {}), "wall": seconds}


def _describe(run: Run) -> str:
    text = f"{run['status']:<9}{run['wall']:7.1f} s"
    if run.get("gap") is not None:
        text += (
            f"  {'+'.join(f'{mb:.0f}' for mb in run['memory_mb'])} MB  {run['iterations']} iterations"
            f"  {run['solver_seconds'] / run['wall']:.0%} in solver  cost {run['expected_cost']:,.0f}"
            f"  CVaR {run['cvar']:,.0f}  gap {run['gap']:.1e}"
        )
    return text


def _ratio(label: str, top: Run, bottom: Run) -> None:
    if top["status"] == bottom["status"] == "optimal":
        memory = sum(top["memory_mb"]) / sum(bottom["memory_mb"])
        print(
            f"  {label}: {top['wall'] / bottom['wall']:.2f}x the time, {memory:.2f}x the memory", flush=True
        )


def _mpiexec() -> str:
    return shutil.which("mpiexec", path=Path(sys.executable).parent) or "mpiexec"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("groups", nargs="*", help=f"any of {', '.join(GROUPS)}; default all")
    parser.add_argument("--prices", type=Path, help="an hourly year of time,DA,ID; default synthetic")
    parser.add_argument("--out", type=Path, default=Path("results/benchmarks"))
    parser.add_argument("--stock-cap", type=float, default=60, help="seconds for each stock mpi-sppy run")
    parser.add_argument("--ihs-limit", type=float, help="the CVaR limit of the plant's year x 35")
    args = parser.parse_args()
    if unknown := set(args.groups) - set(GROUPS):
        parser.error(f"no such group: {min(unknown)}")
    bench = Bench(args.prices, args.out, args.stock_cap, args.ihs_limit)
    for name in args.groups or GROUPS:
        GROUPS[name](bench)


if __name__ == "__main__":
    main()
