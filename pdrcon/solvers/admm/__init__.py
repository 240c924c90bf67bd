"""The ADMM, and the nested one of the paper."""
