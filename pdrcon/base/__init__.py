"""What every layer uses: array types, checks of arguments, text, and parallel jobs."""
