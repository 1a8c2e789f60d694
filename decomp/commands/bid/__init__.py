"""Tomorrow's DA orders, by the code that decides a day of a backtest."""
