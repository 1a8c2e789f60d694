"""The one reader for price files, scenario files and DataFrames."""

from scenarios.reader.read import read_prices, read_scenarios
from scenarios.reader.source import PriceSource

__all__ = ["PriceSource", "read_prices", "read_scenarios"]
