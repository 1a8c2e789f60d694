"""Linear programs as matrices, their checks, and the solver back ends."""
