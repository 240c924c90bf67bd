"""Tests, standard errors and stability."""
