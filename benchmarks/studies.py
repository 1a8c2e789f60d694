"""The benchmark's studies: a nominal price file plus one level shift per scenario and market."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from scenarios.reader import PriceSource, read_prices
from scenarios.stages import Stages
from scenarios.synthetic import synthetic_year

YEAR, MONTH, WEEK = 8760, 744, 168
SIGMA = {"ihs": 20, "bess": 30}


@dataclass(frozen=True)
class Case:
    kind: str
    hours: int = YEAR
    count: int = 35
    observe_at: int = 0
    day_ahead_first: bool = False

    @property
    def name(self) -> str:
        stages = "da" if self.day_ahead_first else f"obs{self.observe_at}"
        return f"{self.kind}-{self.hours}h-x{self.count}-{stages}"


def write_study(case: Case, prices: Path | None, folder: Path) -> Path:
    """Scenarios go into a Parquet file, so that every timed run includes reading them."""
    study = folder / f"{case.name}.toml"
    if study.exists():
        return study
    nominal = synthetic_year() if prices is None else read_prices(PriceSource(prices))
    stages = Stages(case.observe_at, "DA" if case.day_ahead_first else None)
    uncertain = ~stages.shared_mask(nominal.timeline)[:, : case.hours]
    shifts = np.random.default_rng(0).normal(0, SIGMA[case.kind], (case.count, 2))
    values = nominal.values[:, : case.hours] + shifts[:, :, None] * uncertain
    times = pd.date_range(nominal.timeline.start, periods=case.hours, freq="h")
    table = {
        "scenario": pd.Categorical(np.repeat([f"s{k}" for k in range(case.count)], case.hours)),
        "time": times[np.tile(np.arange(case.hours), case.count)],
        "DA": values[:, 0].ravel(),
        "ID": values[:, 1].ravel(),
    }
    pd.DataFrame(table).to_parquet(folder / f"{case.name}.parquet")
    stage = 'first_stage_market = "DA"' if case.day_ahead_first else f"observe_at = {case.observe_at}"
    study.write_text(
        f'[model]\nkind = "{case.kind}"\n[stages]\n{stage}\n[scenarios]\nfile = "{case.name}.parquet"\n'
    )
    return study
