"""The largest counts and sizes that pdrcon takes. docs/limits.md lists them."""

COUNTS = {
    "grid_size": 10_000,
    "patience": 10_000,
    "folds": 100_000,
    "subsamples": 100_000,
    "replicates": 1_000_000,
    "swaps": 10_000_000,
    "max_iter": 2**31 - 1,  # The conic solvers count in 32 bits.
    "n_jobs": 1024,
    "max_examples": 10_000_000,
    "p": 5000,
    "n_sides": 1000,
    "n": 10**12,
    "ddof": 10**12,
    "skip_rows": 10**9,
    "most": 10**9,
}
GRID_CANDIDATES = 1_000_000
NUMBER = 1e100
"""Products of two such numbers do not overflow."""
STORED_HEADER_BYTES = 100_000_000
STORED_BYTES = 64_000_000_000
