"""Paired data: names, pairing, reshaping, and the covariance."""
