"""NZDir beside the recommended dN/dz, on the real catalogs and splits of validation/real.py."""

import warnings

import numpy as np

from benchmarks.harness import peer
from validation import catalogs
from validation.catalogs import SELECTIONS
from validation.markdown import numbers, table
from validation.real import DRAWS, splits
from zunfold.api import TrustWarning, total_variation, weighted_dndz


def _recommended(catalog, selection, kept):
    on = "colour" if selection == "colour" else "redshift"
    problem = catalog.counts, catalog.spectra(kept), catalog.edges
    return weighted_dndz(*problem, selected_on=on, realisations=2).count.value


def compare(name, catalog, colours, draws):
    """The first `colours` of the catalog's features are colours."""
    kept = {selection: splits(catalog, selection, draws) for selection in SELECTIONS}
    z_spec = np.where(np.concatenate(list(kept.values())), catalog.z, np.nan)
    found = {
        "zunfold, recommended": [
            _recommended(catalog, selection, each) for selection in kept for each in kept[selection]
        ]
    }
    colour = catalog.features[:, :colours]
    features = {"colours and magnitude": np.column_stack([colour, catalog.mag]), "colours": colour}
    for label, columns in features.items():
        given = {"features": columns, "z_spec": z_spec, "edges": catalog.edges}
        found[f"NZDir, {label}"] = peer("nzdir", **given, chunk_size=len(columns))["count"]

    truth, rows = np.histogram(catalog.z, catalog.edges)[0], []
    for method, counts in found.items():
        scores = np.reshape([total_variation(count, truth) for count in counts], (-1, draws))
        rows.append([method, *numbers(scores.mean(axis=1))])
    return table([name, "random", "by redshift", "by magnitude", "by colour"], rows)


def main(draws=DRAWS):
    warnings.simplefilter("ignore", TrustWarning)
    print(compare("Quasars", catalogs.quasars(), 4, draws), end="\n\n")
    print(compare("LRGs", catalogs.lrgs(), 3, draws))


if __name__ == "__main__":
    main()
