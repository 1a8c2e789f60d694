"""Read price series and scenarios: source -> table -> timed rows -> grid -> one timeline."""

from collections.abc import Iterable, Mapping

from scenarios.errors import PriceDataError
from scenarios.reader.align import aligned, check_selection
from scenarios.reader.files import load_table
from scenarios.reader.price_columns import rows_where
from scenarios.reader.reshape import with_scenario_rows
from scenarios.reader.rows import MarketRows, read_rows
from scenarios.reader.scenario_columns import scenario_column
from scenarios.reader.source import PriceSource
from scenarios.reader.table import Table
from scenarios.series import MARKETS, ListedScenarios, Prices


def read_prices(
    source: PriceSource | Mapping[str, PriceSource],
    *,
    start: str | None = None,
    end: str | None = None,
    step_minutes: int | None = None,
) -> Prices:
    """Read one price series per market.

    One source gives its DA and ID columns, or else its one price column as DA. A mapping from market to
    source joins them on their common span, at the finer step. `start` is included and `end` is not. Both
    are ISO dates or times, read in the source's time zone unless they carry an offset.
    """
    check_selection(start, end, step_minutes)
    notes: list[str] = []
    if isinstance(source, PriceSource):
        return _series(_selected(source, notes), source, notes, start, end, step_minutes)
    _check_markets(source)
    markets: dict[str, MarketRows] = {}
    for market in filter(source.__contains__, MARKETS):
        own_notes: list[str] = []
        markets |= read_rows(_selected(source[market], own_notes), source[market], own_notes, market=market)[
            0
        ]
    timeline, values = aligned(markets, start, end, step_minutes, notes)
    by_market = [f"{market}: {note}" for market, rows in markets.items() for note in rows.notes]
    return Prices(timeline, values[0], _once([*by_market, *notes]))


def read_scenarios(
    source: PriceSource, *, start: str | None = None, end: str | None = None, step_minutes: int | None = None
) -> ListedScenarios:
    """Read a table of `scenario,time,DA[,ID][,probability]`. The options are those of `read_prices`."""
    check_selection(start, end, step_minutes)
    notes: list[str] = []
    return _scenarios(
        with_scenario_rows(_selected(source, notes), notes), source, notes, start, end, step_minutes
    )


def read_either(
    source: PriceSource, *, start: str | None = None, end: str | None = None, step_minutes: int | None = None
) -> Prices | ListedScenarios:
    """Scenarios if the source lists them, and else prices."""
    check_selection(start, end, step_minutes)
    notes: list[str] = []
    table = _selected(source, notes)
    if source.column is None:
        table = with_scenario_rows(table, notes)
    read = _scenarios if scenario_column(table) else _series
    return read(table, source, notes, start, end, step_minutes)


def _selected(source: PriceSource, notes: list[str]) -> Table:
    if not isinstance(source, PriceSource):
        raise PriceDataError(
            f"expected a PriceSource, such as PriceSource('prices.csv'), not {type(source).__name__}"
        )
    table = load_table(source, notes)
    if not len(table):
        raise table.error("there are no rows of times and prices")
    return rows_where(table, source.where)


def _check_markets(sources: object) -> None:
    if not isinstance(sources, Mapping):
        raise PriceDataError(
            f"expected a PriceSource, such as PriceSource('prices.csv'), not {type(sources).__name__}"
        )
    if not sources or not set(sources) <= set(MARKETS):
        raise PriceDataError(f"the markets must be DA, ID or both, not {list(sources)}")


def _series(
    table: Table, source: PriceSource, notes: list[str], start: str | None, end: str | None, step: int | None
) -> Prices:
    timeline, values = aligned(read_rows(table, source, notes)[0], start, end, step, notes)
    return Prices(timeline, values[0], _once(notes))


def _scenarios(
    table: Table, source: PriceSource, notes: list[str], start: str | None, end: str | None, step: int | None
) -> ListedScenarios:
    markets, probabilities = read_rows(table, source, notes, scenarios=True)
    timeline, values = aligned(markets, start, end, step, notes)
    return ListedScenarios(timeline, next(iter(markets.values())).names, probabilities, values, _once(notes))


def _once(notes: Iterable[str]) -> tuple[str, ...]:
    return tuple(dict.fromkeys(notes))
