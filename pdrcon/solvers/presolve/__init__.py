"""What is settled before a solver runs: parts, existence, the start and the backend."""
