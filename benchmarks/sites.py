"""The two site examples on a price file with the columns solar and wind: ef against Benders on 2 ranks."""

import argparse
import sys
from pathlib import Path

from harness import CAP, SOLVE, Bench, ratio

EXAMPLES = Path(__file__).parents[1] / "examples"
SITES = ("solar_site", "green_hydrogen")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--prices", type=Path, help="default: the synthetic year")
    parser.add_argument("--out", type=Path, default=Path("results/benchmarks"))
    for site in SITES:
        parser.add_argument(f"--{site.replace('_', '-')}", metavar="LIMIT", help="run it under this limit")
    args = parser.parse_args()
    if not (chosen := [site for site in SITES if getattr(args, site)]):
        parser.error("give a CVaR limit, or none, for at least one of the sites")
    bench = Bench(args.prices, args.out, CAP, None, sys.executable)
    for site in chosen:
        limit = getattr(args, site)
        words = [*SOLVE, f"--cvar-limit={limit}", *([f"--prices={args.prices}"] if args.prices else [])]
        runs = [
            bench.timed(
                EXAMPLES / f"{site}.toml", f"{method}-{limit}", ranks, [*words, f"--method={method}"], CAP
            )
            for method, ranks in (("benders", 2), ("ef", 1))
        ]
        ratio("ef over benders on 2 ranks", *reversed(runs))


if __name__ == "__main__":
    main()
