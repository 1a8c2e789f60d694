"""From a study file to a problem for the engine."""
