"""The old names of modules, which pickles and the examples of earlier releases use."""

import sys
from types import ModuleType

from pdrcon import simulation
from pdrcon.base import errors, labels
from pdrcon.data import missing, paired
from pdrcon.fitting import fit, problem
from pdrcon.inference import ratio, swap
from pdrcon.selection import frequencies, penalties

_HOMES = {
    "data.gaps": missing,
    "data.labels": labels,
    "errors": errors,
    "fit": fit,
    "model.data": paired,
    "problem": problem,
    "stats": ModuleType("pdrcon.stats"),
    "stats.likelihood": ratio,
    "stats.selection": penalties,
    "stats.simulation": simulation,
    "stats.stability": frequencies,
    "stats.swap": swap,
}
sys.modules.update({f"pdrcon.{old}": home for old, home in _HOMES.items()})
