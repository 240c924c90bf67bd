"""The reader: one pipeline that opens, shapes, pairs and cleans a table.

A reading rests on names and structure. The values may refuse one, and never choose one.
"""
