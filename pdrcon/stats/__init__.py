"""Estimation, selection, inference and simulation, built on `pdrcon.problem`."""
