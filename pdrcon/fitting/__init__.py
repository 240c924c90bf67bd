"""`solve`: from a spec and data to a certified fit, with the likelihood and its EM."""
