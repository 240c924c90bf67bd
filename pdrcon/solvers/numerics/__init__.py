"""The building blocks that the solvers share."""
