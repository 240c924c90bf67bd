"""Stage 3: which column is whose twin, and which rows are of one subject."""
