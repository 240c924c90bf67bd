"""Stage 2: what the rows and the columns are, and so one wide table or one for each side."""
