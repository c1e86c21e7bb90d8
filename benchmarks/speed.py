"""Four library calls beside their peers, on the same mock catalogs.

zunfold starts from plain arrays, with its default settings and errors. Both answers are judged too,
since a fast wrong one is worth nothing: the run fails if either is far off.
"""

import sys
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from benchmarks.harness import ours, peer
from validation.markdown import table
from validation.simulated import COSMOLOGY, EVOLVING, PAPER_SCHECHTER, Drawn, rms
from zunfold import api
from zunfold.mocks.recipe import ErrorLaw, Targeting

PHOTOMETRIC = replace(EVOLVING, area_deg2=1280, spectra=Targeting(0.01))
# C-minus allows for one magnitude limit alone, so the bright one is put beyond every galaxy.
EXACT = replace(PAPER_SCHECHTER, area_deg2=1300, mag_limits=(5.0, 17.77), errors=ErrorLaw())
GAMMA = replace(PAPER_SCHECHTER, area_deg2=13_250)
Z_EDGES = np.linspace(0, 0.6, 61)


@dataclass(frozen=True)
class Race:
    task: str
    peer: str
    target: int
    seconds: float
    peer_seconds: float
    answers: str
    sound: bool

    @property
    def row(self):
        faster = self.peer_seconds / self.seconds
        times = f"{self.seconds:.3f} s", self.peer, f"{self.peer_seconds:.1f} s"
        verdict = f"{self.target}, {'met' if faster >= self.target else 'missed'}"
        return [self.task, *times, f"{faster:.0f}", verdict]


@cache
def photometric():
    return Drawn(PHOTOMETRIC, 0).catalog


def _against_truth(*counts):
    """Each estimate has to be nearer the truth than the photo-z histogram is."""
    truth, raw = (np.histogram(photometric()[z], Z_EDGES)[0] for z in ("z_true", "z_phot"))
    own, other, raw = (api.total_variation(count, truth) for count in (*counts, raw))
    text = f"total variation from the truth: zunfold {own:.3f}, peer {other:.3f}, raw {raw:.3f}"
    return text, own < raw and other < raw


def lucy(*, in_step=False):
    """With `in_step`, PyUnfold makes as many iterations as zunfold does."""
    z_phot, z_spec = photometric()["z_phot"], photometric()["z_spec"]
    found, seconds = ours(
        lambda: api.lucy_dndz(api.count(z_phot), api.calibrators(z_spec, z_phot), Z_EDGES).lucy
    )
    iterations = found.stopped_at if in_step else 0
    other = peer("pyunfold", z_phot=z_phot, z_spec=z_spec, edges=Z_EDGES, iterations=iterations)
    text, sound = _against_truth(found.count.value, other["count"])
    text += f"; {found.stopped_at} and {other['iterations']} iterations"
    task = f"Lucy dN/dz, {len(z_phot):,} objects, {np.isfinite(z_spec).sum():,} spectra"
    name = "PyUnfold, as many iterations" if in_step else "PyUnfold, its own stopping rule"
    return Race(task, name, 10, seconds, other["seconds"], text, sound)


def recommended():
    z_phot, z_spec, mag = (photometric()[name] for name in ("z_phot", "z_spec", "mag"))
    found, seconds = ours(
        lambda: api.weighted_dndz(
            api.count(z_phot, mag), api.calibrators(z_spec, z_phot, mag), Z_EDGES
        )
    )
    # The mock has no colours. These follow z_phot, so that neither side knows more than the other.
    colours = np.sin(z_phot[:, None] * [1, 2, 3, 4])
    colours += np.random.default_rng(0).normal(0, 0.05, colours.shape)
    given = {"features": np.column_stack([colours, mag]), "z_spec": z_spec[None]}
    other = peer("nzdir", **given, edges=Z_EDGES, chunk_size=len(mag))
    answers = _against_truth(found.count.value, other["count"][0])
    return Race(
        "Recommended dN/dz, the same", "RAIL NZDir", 20, seconds, other["seconds"], *answers
    )


def _survey(mock):
    return api.Survey(api.expanding(COSMOLOGY), mock.area_deg2, mock.mag_limits)


def exact():
    drawn, edges, slices = Drawn(EXACT, 0), np.arange(-24, -13.9, 0.25), EXACT.true_range
    z, mag = drawn.catalog["z_true"], drawn.catalog["mag"]
    found, seconds = ours(lambda: api.classical_vmax(z, mag, _survey(EXACT), edges, slices))
    modulus = drawn.survey.dimming(z)
    given = {"M": mag - modulus, "modulus": modulus, "faint": EXACT.mag_limits[1]}
    other = peer("c_minus", **given, M_edges=edges)
    own, shape = (
        drawn.offsets_dex(phi, edges, slices) for phi in (found.phi.value, other["shape"][None])
    )
    misses = rms(own), float(np.std(shape))
    text = "rms from the input: zunfold {:.3f} dex, peer {:.3f} dex once rescaled".format(*misses)
    task = f"Luminosity function, {len(z):,} exact redshifts"
    sound = bool(np.max(misses) < 0.04)
    return Race(task, "astroML C-minus", 100, seconds, other["seconds"], text, sound)


def schechter():
    catalog, shape = Drawn(GAMMA, 0).catalog, GAMMA.errors.shape
    z_phot, mag = catalog["z_phot"], catalog["mag"]

    def fit():
        survey = _survey(GAMMA)
        kernel = api.gamma(shape, survey.geometry)
        return api.fit_lf(api.count(z_phot, mag), survey, kernel, GAMMA.true_range)

    found, seconds = ours(fit)
    other = peer(
        "direct",
        z_phot=z_phot,
        mag=mag,
        mag_limits=GAMMA.mag_limits,
        area_deg2=GAMMA.area_deg2,
        z_max=GAMMA.true_range[1],
        shape=shape,
        H0=COSMOLOGY.H0.value,
        Om0=COSMOLOGY.Om0,
    )
    apart = np.abs(found.estimate.value - other["value"]) / other["error"]
    columns = found.estimate.value, found.estimate.error, other["value"], other["error"], apart
    text = "; ".join(
        "`{}` {:.6g} ± {:.2g} against {:.6g} ± {:.2g}, {:.2f} errors apart".format(*each)
        for each in zip(found.names, *columns, strict=True)
    )
    text += f"; the peer evaluates its likelihood {other['evaluations']} times"
    task = f"Schechter fit through the kernel, {len(mag):,} objects"
    sound = bool(apart.max() < 0.2)
    return Race(task, "per-object NumPy", 100, seconds, other["seconds"], text, sound)


def main():
    races = [lucy(in_step=True), lucy(), recommended(), exact(), schechter()]
    header = ["Task", "zunfold", "Peer", "Its time", "Times faster", "Target"]
    print(table(header, [race.row for race in races]), end="\n\n")
    print(table(["Peer", "Answers"], [[race.peer, race.answers] for race in races]))
    if unsound := [race.peer for race in races if not race.sound]:
        sys.exit(f"The answers are too far off in the comparison with {', '.join(unsound)}.")


if __name__ == "__main__":
    main()
