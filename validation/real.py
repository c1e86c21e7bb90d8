"""Every method on SDSS quasars and 2SLAQ LRGs, against the spectra that were withheld."""

from collections import defaultdict

import numpy as np

from validation import catalogs
from validation.catalogs import QUASAR_M_EDGES, QUASAR_SLICES, SELECTIONS
from validation.markdown import numbers, table
from validation.simulated import rms
from zunfold.api import (
    binned_lf,
    calibrate,
    classical_vmax,
    lucy_dndz,
    total_variation,
    weighted_dndz,
)

DRAWS = 16


def splits(catalog, selection, draws=DRAWS):
    """The objects that keep their spectra. The benchmark of NZDir uses these too."""
    return [catalog.kept(selection, np.random.default_rng(seed)) for seed in range(draws)]


def _histograms(catalog, selection, kept):
    problem = catalog.counts, catalog.spectra(kept), catalog.edges
    z, odds = catalog.z[kept], 1 / catalog.chance(selection)[kept]
    weighted = {
        on: weighted_dndz(*problem, selected_on=on, realisations=50).count
        for on in ("redshift", "colour")
    }
    truth = np.histogram(catalog.z, catalog.edges)[0]
    best = weighted["colour" if selection == "colour" else "redshift"]
    found = {
        "`raw`": np.histogram(catalog.z_phot, catalog.edges)[0],
        "`spectra`": np.histogram(z, catalog.edges)[0],
        "`lucy`": lucy_dndz(*problem, realisations=2).lucy.count.value,
        "`convolution`": weighted["colour"].value,
        "`reweighted`": weighted["redshift"].value,
        "**recommended**": best.value,
        "reference": np.histogram(z, catalog.edges, weights=odds)[0],
    }
    scores = {name: total_variation(count, truth) for name, count in found.items()}
    return scores | {
        "rms pull, recommended": rms(((best.value - truth) / best.error)[truth >= 100])
    }


def _dndz(name, catalog):
    scores = defaultdict(lambda: defaultdict(list))
    for selection in SELECTIONS:
        for kept in splits(catalog, selection):
            for method, score in _histograms(catalog, selection, kept).items():
                scores[method][selection].append(score)
    rows = [[method, *numbers(map(np.mean, own.values()))] for method, own in scores.items()]
    return table([name, "random", "by redshift", "by magnitude", "by colour"], rows)


def quasar_lf_offsets(kept, realisations=20):
    """rms in dex from the function of all the spectra, for raw, vmax and stepwise."""
    catalog, survey = catalogs.quasars(), catalogs.quasar_survey(4041)
    bins, published = (QUASAR_M_EDGES, QUASAR_SLICES), np.isfinite(catalogs.published_bins())
    truth, raw = (
        classical_vmax(z, catalog.mag, survey, *bins) for z in (catalog.z, catalog.z_phot)
    )
    calibration = calibrate(catalog.counts, catalog.spectra(kept), realisations=realisations)
    errors = {"kernels": calibration.realisations, "realisations": realisations}
    found = binned_lf(catalog.counts, survey, calibration.kernel, *bins, **errors)
    phis = (each.phi.value[published] for each in (raw, found.vmax, found.stepwise))
    return [rms(np.log10(phi / truth.phi.value[published])) for phi in phis]


def _quasar_lf():
    rows = []
    for selection in SELECTIONS[:2]:
        found = [quasar_lf_offsets(kept) for kept in splits(catalogs.quasars(), selection, 8)]
        pairs = zip(numbers(np.mean(found, axis=0)), numbers(np.max(found, axis=0)), strict=True)
        rows.append([selection, *(f"{mean} ({most})" for mean, most in pairs)])
    return table(["Spectra", "`raw`", "`vmax`", "`stepwise`"], rows)


def run():
    tables = _dndz("Quasars", catalogs.quasars()), _dndz("LRGs", catalogs.lrgs()), _quasar_lf()
    return "\n\n".join(tables)
