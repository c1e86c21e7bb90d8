"""The accuracy of the paper's estimators on its own mocks, of 100,000 galaxies each."""

import numpy as np

from validation.markdown import numbers, table
from validation.simulated import (
    M_EDGES,
    PAPER_GAUSSIAN,
    PAPER_SCHECHTER,
    WHOLE,
    Drawn,
    law_of,
    rms,
)
from zunfold.api import binned_lf, classical_vmax, fit_lf, total_variation

MOCKS = {"Schechter, gamma errors": PAPER_SCHECHTER, "Gaussian, lognormal errors": PAPER_GAUSSIAN}
BASES = ("polynomial", "gaussian", "tophat")
ITERATIONS = (1, 8, 15, 22)


def _binned(drawn):
    """rms in dex by method, and total variation from the true N(M) by iteration."""
    catalog = drawn.catalog
    raw = classical_vmax(catalog["z_phot"], catalog["mag"], drawn.survey, M_EDGES, [0, 2])
    raw_phi = classical_vmax(catalog["z_phot"], catalog["mag"], drawn.survey, M_EDGES, WHOLE).phi
    problem = drawn.counts, drawn.survey, law_of(drawn), M_EDGES, WHOLE
    found = [
        binned_lf(*problem, basis=basis, realisations=20, show_iterations=ITERATIONS)
        for basis in BASES
    ]
    phis = [raw_phi, found[0].vmax.phi, *(each.stepwise.phi for each in found)]
    counts = [raw.count, *(count for _, count in found[0].iterations.values()), found[0].vmax.count]
    truth = drawn.true_counts(M_EDGES, WHOLE)
    return (
        [rms(drawn.offsets_dex(phi.value, M_EDGES, WHOLE)) for phi in phis],
        [total_variation(count, truth) for count in counts],
    )


def _fits(mock, number=250):
    model, found = mock.luminosity_function.model, {"raw": [], "no_volume": [], "ml": []}
    for seed in range(number):
        drawn = Drawn(mock, seed)
        for method in found if seed < 12 else ["ml"]:
            kernel = None if method == "raw" else law_of(drawn)
            options = {"model": model, "volume_factor": method != "no_volume", "rng": seed}
            fit = fit_lf(drawn.counts, drawn.survey, kernel, WHOLE, realisations=40, **options)
            found[method].append([fit.estimate.value, fit.estimate.error])
    for index, name in enumerate(fit.names):
        truth = drawn.parameters[name]
        value, error = np.array(found["ml"])[..., index].T
        means = [np.mean(each, axis=0)[0, index] for each in found.values()]
        shown = [f"{each:.5g}" for each in (truth, *means)]
        ratios = (value.mean() - truth) / error.mean(), rms((value - truth) / error)
        yield [model, f"`{name}`", *shown, f"{error.mean():.2g}", *numbers(ratios, 2)]


def run():
    accuracy, variation = [], []
    for name, mock in MOCKS.items():
        dex, distance = map(
            np.array, zip(*(_binned(Drawn(mock, s)) for s in range(8)), strict=True)
        )
        worst = zip(numbers(dex.mean(axis=0)), numbers(dex.max(axis=0)), strict=True)
        accuracy.append([name, *(f"{mean} ({most})" for mean, most in worst)])
        variation.append([name, *numbers(distance.mean(axis=0))])
    fits = [row for mock in MOCKS.values() for row in _fits(mock)]
    methods = ["`raw`", "`vmax`", *(f"`stepwise`, {basis}" for basis in BASES)]
    ratios = ["error of one fit", "bias / error", "rms pull"]
    return "\n\n".join(
        [
            table(["Mock", *methods], accuracy),
            table(["Mock", "`raw`", *ITERATIONS, "`vmax`"], variation),
            table(["Model", "Parameter", "input", "`raw`", "`no_volume`", "`ml`", *ratios], fits),
        ]
    )
