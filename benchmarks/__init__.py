"""pdrcon against its peers. Run ``python -m benchmarks``."""
