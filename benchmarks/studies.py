"""The benchmark's studies: level shifts of a nominal price file, or days drawn from it."""

import json
from dataclasses import asdict, dataclass
from datetime import timedelta
from pathlib import Path

import numpy as np
import pandas as pd

from models.ihs import IhsParameters
from scenarios.reader import PriceSource, read_prices
from scenarios.series import Prices
from scenarios.stages import Stages
from scenarios.synthetic import synthetic_year

YEAR, MONTH, WEEK = 8760, 744, 168
SUMMER = timedelta(days=196, hours=-1)
"""From the start of a leap year to the start of 15 July, where clocks change."""
SIGMA = {"ihs": 20, "bess": 30}


@dataclass(frozen=True)
class Case:
    kind: str
    hours: int = YEAR
    count: int = 35
    observe_at: int = 0
    day_ahead_first: bool = False
    bootstrap: bool = False
    """A trader's problem: net positions in summer, with every price drawn from the year's days."""

    @property
    def name(self) -> str:
        stages = "da" if self.day_ahead_first else f"obs{self.observe_at}"
        return f"{self.kind}-{self.hours}h-x{self.count}-{stages}" + "-days" * self.bootstrap


def write_study(case: Case, prices: Path | None, folder: Path) -> Path:
    """Scenarios go into a Parquet file, so that every timed run includes reading them."""
    study = folder / f"{case.name}.toml"
    if study.exists():
        return study
    nominal = synthetic_year() if prices is None else read_prices(PriceSource(prices))
    if case.bootstrap:
        return _write_bootstrap(case, nominal, study)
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


def _write_bootstrap(case: Case, nominal: Prices, study: Path) -> Path:
    times = pd.date_range(nominal.timeline.start, periods=nominal.timeline.steps, freq="h")
    table = pd.DataFrame({"time": times, "DA": nominal.values[0], "ID": nominal.values[1]})
    table.to_csv(study.with_name("year.csv"), index=False, date_format="%Y-%m-%dT%H:%M:%SZ")
    study.write_text(
        f'[model]\nkind = "{case.kind}"\nnetting = true\n[stages]\nfirst_stage_market = "DA"\n'
        f'[prices]\nfile = "year.csv"\nstart = {(times[0] + SUMMER).isoformat()}\nhours = {case.hours}\n'
        f'[history]\nfile = "year.csv"\n[scenarios]\ncount = {case.count}\nsampler = "bootstrap"\n'
        'first_stage_prices = "uncertain"\n'
    )
    return study


def write_plant(folder: Path) -> Path:
    """The plant's default parameters and its energy per tonne, for a peer that cannot import them."""
    plant, path = IhsParameters(), folder / "plant.json"
    names = [f"{unit}_mwh_per_t" for unit in ("electrolyzer", "heater", "compressor", "fuel_cell")]
    path.write_text(json.dumps(asdict(plant) | {name: getattr(plant, name) for name in names}))
    return path
