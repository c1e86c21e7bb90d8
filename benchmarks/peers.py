"""The peers' side of each comparison. It runs in their environment, which has no zunfold.

    python peers.py NAME GIVEN.npz FOUND.npz

Each function imports and arranges what it needs, and returns the call that is timed.
"""

import sys
import time

import numpy as np


def pyunfold(z_phot, z_spec, edges, iterations=None):
    """It stops by its own default rule, unless `iterations` is given."""
    from pyunfold import iterative_unfold

    stopping = {"ts_stopping": 0, "max_iter": int(iterations)} if iterations else {}

    def call():
        known = np.isfinite(z_spec)
        # PyUnfold has no bins for what lies beyond the edges, so the outermost ones take it.
        noisy, true = (z.clip(edges[0], edges[-1]) for z in (z_phot, z_spec[known]))
        observed = np.histogram(noisy, len(edges) - 1, (edges[0], edges[-1]))[0]
        pairs = np.histogram2d(noisy[known], true, (edges, edges))[0]
        spectra = np.maximum(pairs.sum(axis=0), 1)
        found = iterative_unfold(
            data=observed,
            data_err=np.sqrt(observed),
            response=pairs / spectra,
            response_err=np.sqrt(pairs) / spectra,
            efficiencies=np.ones(len(observed)),
            efficiencies_err=np.zeros(len(observed)),
            prior=observed / observed.sum(),
            **stopping,
        )
        error = np.hypot(found["stat_err"], found["sys_err"])
        return {"count": found["unfolded"], "error": error, "iterations": found["num_iterations"]}

    return call


def nzdir(features, z_spec, edges, chunk_size):
    """`z_spec` has a row for each choice of spectra, with NaN for the objects without one."""
    import sklearn.neighbors  # noqa: F401  (else the timed call would import it)
    from rail.estimation.algos.nz_dir import NZDirInformer, NZDirSummarizer

    catalog = {f"feature_{index}": column for index, column in enumerate(features.T)}
    shared = {"usecols": list(catalog), "hdf5_groupname": ""}
    bins = {"zmin": float(edges[0]), "zmax": float(edges[-1]), "nzbins": len(edges) - 1}

    def summarise(redshift):
        known = np.isfinite(redshift)
        spectra = {name: own[known] for name, own in (catalog | {"redshift": redshift}).items()}
        model = NZDirInformer.make_stage(name="inform", **shared).inform(spectra)
        stage = NZDirSummarizer.make_stage(
            name="summarise", model=model, chunk_size=int(chunk_size), **shared, **bins
        )
        stage.estimate(catalog)
        return stage.get_data("single_NZ").objdata["pdfs"].ravel()

    return lambda: {"count": [summarise(redshift) for redshift in z_spec]}


def c_minus(M, modulus, faint, M_edges):
    from astroML.lumfunc import binned_Cminus

    limits, modulus_edges = (faint - modulus, faint - M), np.linspace(*np.sort(modulus)[[0, -1]])
    return lambda: {"shape": binned_Cminus(M, modulus, *limits, M_edges, modulus_edges)[0]}


def direct(**given):
    from direct import fit_schechter

    return lambda: fit_schechter(**given)


def main(name, given, found):
    peers = {peer.__name__: peer for peer in (pyunfold, nzdir, c_minus, direct)}
    call = peers[name](**np.load(given))
    seconds = []
    while len(seconds) < 5 and sum(seconds) < 10:
        started = time.process_time()
        result = call()
        seconds.append(time.process_time() - started)
    np.savez(found, seconds=np.median(seconds), **result)


if __name__ == "__main__":
    main(*sys.argv[1:])
