"""A monthly demand charge, day by day. The month's peak so far is state."""

from datetime import datetime, tzinfo

import numpy as np
import pandas as pd

from decomp.engine.lp.constraints import Indices, Vector
from scenarios.series import Timeline

PEAK = "peak_import_mw"
SOURCE = "demand_charge"


class DemandCharge:
    """It accrues: by each step, the peak so far is paid for the share of the month that has been traded.

    So a new peak also pays for the month's earlier days, and any run of days adds up to its bill.
    """

    def __init__(
        self, rate: float, timeline: Timeline, zone: tzinfo, since: datetime, peak_mw: float
    ) -> None:
        """`since` is when trading began, and `peak_mw` the peak that the step before `timeline` left."""
        times, step = timeline.times(zone), pd.Timedelta(minutes=timeline.step_minutes)
        months = times.tz_localize(None).to_period("M")
        self._rate, self._months, self._elapsed = rate, list[Indices](), np.empty(timeline.steps)
        self.peak_mw = self._paid = 0.0
        """The peak that the first step starts from."""
        for month in months.unique():
            start, end = (
                edge.start_time.tz_localize(zone, ambiguous=True, nonexistent="shift_forward")
                for edge in (month, month + 1)
            )
            steps, counted_from = np.flatnonzero(months == month), max(start, since)
            self._elapsed[steps] = (times[steps] + step - counted_from) / (end - start)
            if not self._months:
                self.share_of_rest = len(steps) * step / (end - times[0])
                """How much of what is left of the first month these steps cover."""
            if not self._months and counted_from < times[0]:
                self.peak_mw, self._paid = peak_mw, peak_mw * ((times[0] - counted_from) / (end - start))
            self._months.append(steps)

    def peaks(self, imports: Vector) -> Vector:
        floors = [self.peak_mw, *[0.0] * len(self._months)]
        runs = (np.maximum(imports[steps], floor) for steps, floor in zip(self._months, floors, strict=False))
        return np.concatenate([np.maximum.accumulate(run) for run in runs])

    def accrued(self, imports: Vector) -> Vector:
        owed, paid = self.peaks(imports) * self._elapsed, [self._paid, *[0.0] * len(self._months)]
        runs = (
            np.diff(owed[steps], prepend=before) for steps, before in zip(self._months, paid, strict=False)
        )
        return self._rate * np.concatenate(list(runs))
