"""Small mock surveys that several test files share."""

from dataclasses import replace
from functools import cache

import numpy as np

from validation.simulated import PAPER_SCHECHTER, WITH_OUTLIERS, Drawn
from zunfold.api import calibrate
from zunfold.mocks.recipe import Targeting

Z_EDGES = np.linspace(0, 0.4, 21)
M_EDGES = np.arange(-23, -15.9, 0.5)
PAPER = Drawn(PAPER_SCHECHTER, 0)
SMALL = Drawn(replace(WITH_OUTLIERS, area_deg2=130, spectra=Targeting(0.1)), 0)


def variant(seed=0, **changes):
    return Drawn(replace(SMALL.mock, **changes), seed)


def truth(drawn, edges=Z_EDGES):
    return np.histogram(drawn.catalog["z_true"], edges)[0]


@cache
def small_calibration():
    return calibrate(SMALL.counts, SMALL.spectra, realisations=30)
