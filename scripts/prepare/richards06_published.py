"""The binned quasar luminosity function of Richards et al. (2006), their table 6.

M is M_i(z = 2), and phi is per Mpc^3 and magnitude, for H0 = 70 and Om0 = 0.3.
Usage: richards06_published.py OUTPUT.parquet richards06_qlf.dat
"""

import sys

import numpy as np
import pandas as pd

Z_EDGES = np.array([0.3, 0.68, 1.06, 1.44, 1.82, 2.2, 2.6, 3.0, 3.5, 4.0, 4.5, 5.0])
NAMES = ["z", "M", "log_phi", "error", "filled", "mean_z", "quasars", "corrected"]

output, source = sys.argv[1:]
table = pd.read_csv(source, sep=r"\s+", comment="#", names=NAMES)
upper = np.searchsorted(Z_EDGES, table["z"])
published = {
    "z_lo": Z_EDGES[upper - 1],
    "z_hi": Z_EDGES[upper],
    "M": table["M"],
    "phi": 10 ** table["log_phi"],
    "phi_err": 1e-9 * table["error"],
    "filled": table["filled"] == 1,
    "quasars": table["quasars"],
}
pd.DataFrame(published).to_parquet(output, index=False)
