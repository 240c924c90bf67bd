"""The pictures that `pdrcon.plot` offers, and what they share."""
