"""The backends. Each built-in one is a generator of iterates; `driver` runs them."""
