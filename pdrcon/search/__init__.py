"""`learn`: the search over coloured graphs, and the tests of the differences that it finds."""
