"""Times `learn` in whichever pdrcon is first on the path, on the samples in a .npy file."""

import sys
import warnings
from functools import partial

import numpy as np

import pdrcon
from benchmarks import measure, tables

if __name__ == "__main__":
    warnings.simplefilter("ignore")
    learn = partial(pdrcon.learn, pdrcon.PDRCONSpec())
    for small in (tables.brain(120, 100), tables.planted(120, 300)):  # These load the kernels.
        learn(pdrcon.PairedData.from_samples(small))
    data = pdrcon.PairedData.from_samples(np.load(sys.argv[1]))
    seconds, learned = measure.fastest(partial(learn, data), budget=3)
    print(seconds, learned.ebic, learned.ebic - learned.mle.deviance)
