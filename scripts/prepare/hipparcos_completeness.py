"""The chance that a Hipparcos dwarf is in the sample: mag, distance (pc), completeness.

It is the share of nearby stars that have a luminosity class, which halves beyond V = 6.5, and
zero where the parallax is too small to be used.
Usage: hipparcos_completeness.py OUTPUT.parquet asu.tsv
"""

import sys

import numpy as np
import pandas as pd
from _hipparcos import FAINT_LIMIT, LEAST_PARALLAX_MAS, read_bright_stars

V_EDGES = [-2, 5.5, 6, 6.25, 6.5, 6.75, 7, FAINT_LIMIT]
# Redder stars this bright are mostly giants.
REDDEST = 0.8

output, source = sys.argv[1:]
stars = read_bright_stars(source)
stars = stars[(stars["parallax"] > LEAST_PARALLAX_MAS) & (stars["B_V"] < REDDEST)]
stars = stars.assign(classified=stars["spectral_type"].str.contains("[IV]"))
shares = stars.groupby(pd.cut(stars["V"], V_EDGES), observed=True)[["V", "classified"]].mean()

mags = np.concatenate([[V_EDGES[0]], shares["V"], [FAINT_LIMIT]])
reach = 1000 / LEAST_PARALLAX_MAS
mag, distance = (grid.ravel() for grid in np.meshgrid(mags, [0, reach, reach + 0.1, 1e6]))
completeness = np.interp(mag, shares["V"], shares["classified"]) * (distance <= reach)
table = pd.DataFrame({"mag": mag, "distance": distance, "completeness": completeness})
table.to_parquet(output, index=False)
