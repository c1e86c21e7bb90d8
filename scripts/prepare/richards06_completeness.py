"""The selection function of Richards et al. (2006), their table 1, for i < 19.1.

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
# Below z = 3 the table falls to zero at the survey's limit of 19.1. That step is no gradual loss,
# so the last magnitude before it holds up to the limit.
last = table[table["mag"].round(1) == 19.0]
table = pd.concat([table[table["mag"] < 19.05], last.assign(mag=19.1)])
table.to_parquet(output, index=False)
