"""A backtest as text, as files and in the report."""
