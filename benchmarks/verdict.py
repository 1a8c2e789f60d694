"""How often a backtest says `held` where the true CVaR equals the limit, on made-up daily costs."""

import numpy as np
from scipy.signal import lfilter

from decomp.trading.verdict import risk_test

ALPHA, SAMPLES, DAYS, MANY = 0.9, 1000, (100, 330), 4_000_000
COSTS = {
    "normal": lambda random, size: random.normal(size=size),
    "Student's t, 3 degrees of freedom": lambda random, size: random.standard_t(3, size),
    "lognormal, sigma 1": lambda random, size: random.lognormal(0, 1, size),
    "the same in spells, with a daily correlation of 0.5": lambda random, size: np.exp(
        lfilter([0.75**0.5], [1, -0.5], random.normal(size=size))
    ),
    "Pareto, index 2.5": lambda random, size: random.pareto(2.5, size),
    "Pareto, index 1.5, which has no variance": lambda random, size: random.pareto(1.5, size),
    "normal, with spikes of 20 sigma on 2% of days": lambda random, size: (
        random.normal(size=size) + (random.random(size) < 0.02) * random.exponential(20, size)
    ),
}


def main() -> None:
    print(f"| Daily cost | {' | '.join(f'{days} days' for days in DAYS)} |\n{'| --- ' * (len(DAYS) + 1)}|")
    for name, draw in COSTS.items():
        random, rates = np.random.default_rng(0), []
        tail = np.sort(draw(random, MANY))[round(ALPHA * MANY) :]
        var, limit = tail[0], tail.mean()
        for days in DAYS:
            samples = (draw(random, days) for _ in range(SAMPLES))
            rows = ([{"realised_cost": cost, "var": var, "cvar": limit} for cost in one] for one in samples)
            rates.append(np.mean([risk_test(one, ALPHA, limit).verdict == "held" for one in rows]))
        print(f"| {name} | {' | '.join(f'{rate:.1%}' for rate in rates)} |", flush=True)


if __name__ == "__main__":
    main()
