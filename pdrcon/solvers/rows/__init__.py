"""The rows backend: block coordinate ascent on the dual. Importing it imports numba."""
