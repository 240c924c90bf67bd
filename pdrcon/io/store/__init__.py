"""Storing results."""
