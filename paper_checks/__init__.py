"""Ranciati and Roverato (2024), checked claim by claim. Run ``python -m paper_checks``."""
