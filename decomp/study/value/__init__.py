"""What a plan is worth against simpler ones, for metrics and frontiers."""
