"""The i-band K-correction to z = 2 of Richards et al. (2006), their table 4: z, k.

Usage: richards06_k_correction.py OUTPUT.parquet richards06_kcorr.dat
"""

import sys

import pandas as pd

output, source = sys.argv[1:]
lines = pd.read_csv(source, sep=r"\s+", comment="#", names=["z", "k"], usecols=[0, 1], dtype=str)
# Part of the header is not marked as a comment.
table = lines[lines["z"].str.fullmatch(r"[\d.]+")].astype(float)
table.to_parquet(output, index=False)
