"""Scenarios that differ as real ones do: `auto` on 2 ranks against `ef`, with and without a binding limit."""

import argparse
import json
import sys
from collections.abc import Callable
from pathlib import Path

from harness import CAP, SOLVE, Bench, Run, ratio

TRADER = """[model]
{model}
[stages]
first_stage_market = "DA"
[prices]
file = {prices}
hours = {hours}
{start}
[scenarios]
sampler = "history"
count = {count}
[risk]
alpha = 0.9
"""
BATTERY, PLANT = 'kind = "bess"\nnetting = true', 'kind = "ihs"'
SMALL_PLANT = """[model]
kind = "ihs"
demand_kg_per_hour = 300
min_green_share = 0.7
min_electrolyzer_mw = 20
max_electrolyzer_mw = 20
min_compressor_mw = 0
max_generation_mw = 100
electrolyzer_capex_per_mw = 1.5e6
generation_capex_per_mw = 1.4e6
storage_capex_per_kg = 600
lifetime_years = 20
discount_rate = 0.07
[prices]
file = {prices}
markets = ["DA"]
[series.availability]
column = "wind"
[scenarios]
sampler = "bootstrap"
count = 10
[risk]
alpha = 0.8
"""


class Studies:
    def __init__(self, bench: Bench, args: argparse.Namespace) -> None:
        self._bench, self._args = bench, args

    def trader(self, name: str, model: str, hours: int, count: int, market: str, start: str = "") -> Path:
        text = TRADER.format(model=model, prices=self._prices(market), hours=hours, count=count, start=start)
        return self._written(f"{name}-x{count}", text)

    def small_plant(self) -> Path:
        return self._written("small_plant", SMALL_PLANT.format(prices=self._prices("windy")))

    def solve(self, study: Path, method: str, ranks: int, limit: float | None, gap: float | None) -> Run:
        words = [*SOLVE, f"--method={method}", *([] if gap is None else [f"--gap={gap}"])]
        words += [] if limit is None else [f"--cvar-limit={limit}"]
        label = f"{method}-{'neutral' if limit is None else 'limited'}"
        return self._bench.timed(study, label, ranks, words, self._args.cap)

    def limits(self, study: Path, gap: float | None = 1e-3, share: float = 0.15) -> tuple[None, float]:
        """None, and one that lies `share` of the way from the risk-neutral CVaR to the mean cost."""
        neutral = self.solve(study, "auto", 2, None, gap)
        costs = list(neutral["scenario_costs"].values())
        return None, round((1 - share) * neutral["cvar"] + share * sum(costs) / len(costs))

    def race(self, study: Path, gap: float | None = 1e-3) -> None:
        for limit in self.limits(study, gap):
            ours, whole = self.solve(study, "auto", 2, limit, gap), self.solve(study, "ef", 1, limit, gap)
            ratio("ef over auto on 2 ranks", whole, ours)
            if whole["status"] == "capped":
                print(f"  ef over auto on 2 ranks: more than {whole['wall'] / ours['wall']:.1f}x the time")

    def _prices(self, market: str) -> str:
        if (path := getattr(self._args, market)) is None:
            raise SystemExit(f"this group needs --{market}")
        return json.dumps(str(path.resolve()))

    def _written(self, name: str, text: str) -> Path:
        study = self._bench.out / f"{name}.toml"
        study.write_text(text)
        return study


def thousand(studies: Studies) -> None:
    few, many = (studies.trader("growing", BATTERY, 720, count, "prices") for count in (200, 1000))
    # The more scenarios there are, the less a plan can do for their tail.
    for of_few, limit in zip(*(studies.limits(each, share=0.04) for each in (few, many)), strict=True):
        shared = studies.solve(many, "auto", 2, limit, 1e-3)
        ratio("1,000 over 200", shared, studies.solve(few, "auto", 2, of_few, 1e-3))
        ratio("1 rank over 2", studies.solve(many, "auto", 1, limit, 1e-3), shared)


GROUPS: dict[str, Callable[[Studies], None]] = {
    "battery_year": lambda s: s.race(s.trader("battery_year", BATTERY, 8760, 35, "prices")),
    "battery_month": lambda s: s.race(s.trader("battery_month", BATTERY, 720, 200, "prices")),
    "thousand": thousand,
    "plant_month": lambda s: s.race(s.trader("plant_month", PLANT, 720, 200, "prices")),
    "small_plant": lambda s: s.race(s.small_plant(), gap=None),
    "negative_prices": lambda s: s.race(
        s.trader("negative_prices", BATTERY, 720, 35, "sunny", "start = 2024-04-01T07:00:00Z")
    ),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("groups", nargs="*", help=f"any of {', '.join(GROUPS)}; default all")
    parser.add_argument("--prices", type=Path, help="an hourly year of time,DA,ID")
    parser.add_argument("--windy", type=Path, help="hourly DA prices with a column wind, for small_plant")
    parser.add_argument("--sunny", type=Path, help="hourly DA and ID prices that cover April 2024")
    parser.add_argument("--cap", type=float, default=CAP, help="seconds after which a run is killed")
    parser.add_argument("--out", type=Path, default=Path("results/benchmarks"))
    args = parser.parse_args()
    if unknown := set(args.groups) - set(GROUPS):
        parser.error(f"no such group: {min(unknown)}")
    studies = Studies(Bench(args.prices, args.out, CAP, None, sys.executable), args)
    for name in args.groups or GROUPS:
        GROUPS[name](studies)


if __name__ == "__main__":
    main()
