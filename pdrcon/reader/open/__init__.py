"""Stage 1: from a file of any kind to a table of labelled cells."""
