"""What a course leaves to the ID trades."""

import numpy as np

from decomp.engine.lp.constraints import Vector
from decomp.trading.asset.window import Window
from decomp.trading.policies.interface import Course


def room_from(window: Window, course: Course) -> tuple[Vector, Vector] | None:
    """Wider by what the charge differs from the predicted one, which ID trades make up when they choose."""
    if course.room is None or window.battery is None:
        return course.room
    difference, (floor, ceiling) = window.battery.initial_soc_mwh - course.start, course.room
    return floor + min(difference, 0), ceiling + max(difference, 0)


def unbacked_sales(window: Window, course: Course) -> Vector | None:
    """Each step's DA sale as a share of the power, where the charge behind it is free to be sold."""
    battery, columns = window.battery, window.program.columns
    if battery is None or course.room is not None or not window.program.first:
        return None
    sold = -course.x[columns["net_DA_mw"]] if battery.netting else course.x[columns["sell_DA_mw"]]
    return np.clip(sold / battery.power_mw, 0, 1)
