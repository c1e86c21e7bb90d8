"""The uniformly selected DR5 quasars with 15 < i < 19.1: name, redshift and dereddened ugriz.

Usage: dr5_quasars.py OUTPUT.parquet SDSS_QSO.tab.gz DR5QSO_uni_data.dat
"""

import sys

from _dr5 import split_quasars

output, catalog, uniform = sys.argv[1:]
sample, _ = split_quasars(catalog, uniform)
sample.to_parquet(output, index=False)
