"""Sizes past which input is refused. All lie well above real use."""

from scenarios.errors import PriceDataError

MAX_BYTES = 1_000_000_000
"""Of a file, and of what it unpacks to."""
MAX_ROWS = 25_000_000
"""Of a table, and of scenarios times steps."""
MAX_STEPS = 1_100_000
"""Ten years of five-minute steps."""
MAX_SCENARIOS = 100_000
MAX_COLUMNS = 20_000
MAX_PRICE = 1e9
MAX_FILLED_MINUTES = 7 * 1440


def check_limit(label: str, count: int, limit: int, what: str) -> None:
    if count > limit:
        raise PriceDataError(
            f"{label}: {count:,} {what} exceed the limit of {limit:,}; use a part of the data"
        )
