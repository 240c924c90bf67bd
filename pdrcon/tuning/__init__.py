"""`select`: the grids of penalties, the criteria, and the order in which they are tried."""
