"""Trading an asset day by day: what is known when, the policies, one simulator and one settlement."""
