"""From a spec and data to a certified fit."""
