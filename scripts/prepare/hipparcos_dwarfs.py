"""Hipparcos stars of luminosity class V with V < 7.3, and their photometric distances.

Columns: HIP, V, B_V, parallax (mas), spectral_type and photometric_modulus. Stars whose number is
a multiple of five fit the colour-magnitude relation and are left out, so the table stands for
four fifths of the sky.
Usage: hipparcos_dwarfs.py OUTPUT.parquet asu.tsv
"""

import sys

import numpy as np
from _hipparcos import LEAST_PARALLAX_MAS, read_bright_stars

# A V that is no part of IV or VI.
DWARF = r"(?<![IV])V(?!I)"

output, source = sys.argv[1:]
stars = read_bright_stars(source)
stars = stars[stars["spectral_type"].str.contains(DWARF)]

set_aside = stars["HIP"] % 5 == 0
known = stars[set_aside & (stars["parallax"] > LEAST_PARALLAX_MAS)].dropna()
absolute = known["V"] + 5 * np.log10(known["parallax"] / 100)
relation = np.polynomial.Polynomial.fit(known["B_V"], absolute, 3)

# A cubic is no guide beyond the colours that fixed it.
modulus = stars["V"] - relation(stars["B_V"].clip(*relation.domain))
stars.assign(photometric_modulus=modulus)[~set_aside].to_parquet(output, index=False)
print(f"M_V = {relation.convert():ascii}, where x is B - V")
