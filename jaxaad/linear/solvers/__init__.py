"""The solvers of the linear models, none of which builds a lag matrix."""
