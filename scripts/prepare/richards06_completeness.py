"""The selection function of Richards et al. (2006), their table 1: mag, z, completeness.

Usage: richards06_completeness.py OUTPUT.parquet richards06_selfunc.dat
"""

import sys

import pandas as pd

# Their allowance for quasars lost to image defects, and their cap on any one quasar's weight.
IMAGE_QUALITY = 0.95
FLOOR = 1 / 3

output, source = sys.argv[1:]
table = pd.read_csv(source, sep=r"\s+", comment="#", names=["mag", "z", "completeness"])
table["completeness"] = (IMAGE_QUALITY * table["completeness"]).clip(lower=FLOOR)
table.to_parquet(output, index=False)
