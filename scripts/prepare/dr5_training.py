"""The DR5 quasars that dr5_quasars.py leaves out, to train its photo-z.

Usage: dr5_training.py OUTPUT.parquet SDSS_QSO.tab.gz DR5QSO_uni_data.dat
"""

import sys

from _dr5 import split_quasars

output, catalog, uniform = sys.argv[1:]
_, others = split_quasars(catalog, uniform)
others.to_parquet(output, index=False)
