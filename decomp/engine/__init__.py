"""Risk, compiled subproblems, solver back ends, MPI and the methods. Knows no storage."""
