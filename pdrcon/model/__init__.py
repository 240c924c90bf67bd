"""The mathematics of the model. Nothing here runs a solver or opens a file."""
