"""The problem in cvxpy, and the conic solvers. Importing a module here imports cvxpy."""
