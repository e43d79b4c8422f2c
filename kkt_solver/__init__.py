"""Hand-made solvers for P5 and P1."""
