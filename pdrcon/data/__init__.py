"""Paired data and what is derived from them. The mathematics reaches `tables` only through here."""

from pdrcon.tables.pairing import plausible_orders

__all__ = ["plausible_orders"]
