"""Searches over coloured graphs, each scored at its exact MLE."""
