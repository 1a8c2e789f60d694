"""Progressive hedging with integers in either stage."""
