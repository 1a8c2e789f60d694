"""Sizes past which input is refused. All lie well above real use."""

from scenarios.errors import PriceDataError

MAX_BYTES = 1_000_000_000
"""Of a source's files together, and of what they unpack to."""
MAX_PARTS = 100_000
"""Files, sheets and tables of one source."""
MAX_PACKING = 3
"""Archives within archives."""
MAX_DOCUMENT_BYTES = 200_000_000
"""Of one XML or JSON file, which takes many times its size in memory."""
MAX_NESTING = 32
"""Levels of XML elements, or of JSON arrays and objects."""
MAX_DOCUMENT_CELLS = 50_000_000
"""Of the tables made from one XML or JSON file."""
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
