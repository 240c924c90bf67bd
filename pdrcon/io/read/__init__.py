"""Reading and inspecting files of data."""
