"""Folders of results, and the pages in them."""
