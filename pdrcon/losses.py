"""Losses, as in ``PDRCONSpec(loss=...)``."""

from pdrcon.model.loss import Gaussian, StudentT

__all__ = ["Gaussian", "StudentT"]
