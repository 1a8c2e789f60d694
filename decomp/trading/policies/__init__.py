"""Ways to trade. Each is given only what was known at the time."""
