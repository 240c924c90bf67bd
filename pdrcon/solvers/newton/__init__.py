"""The proximal Newton backend, which also computes every MLE. Importing it imports numba."""
