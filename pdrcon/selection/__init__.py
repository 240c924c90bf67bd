"""Grids, criteria, and searches over penalties and over graphs."""
