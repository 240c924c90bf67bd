"""Results written out for people to read."""
