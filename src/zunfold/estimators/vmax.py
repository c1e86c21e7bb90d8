"""The generalised 1/Vmax (Sheth 2007, section 2): deconvolve N(M), then divide by the volume."""

import numpy as np

from zunfold.arrays import Floats, overlap, ratio
from zunfold.estimators.forward import Observation
from zunfold.estimators.lucy import stopping_point
from zunfold.estimators.population import Steps, knots_through
from zunfold.estimators.stepwise import Stepwise
from zunfold.kernel import exact


class GeneralisedVmax:
    """Lucy's iteration on narrow steps of phi(M) in each zone, against the counts in (m, z_e).

    This is the paper's equation 6 before it is summed over m, so the error may depend on distance
    and magnitude. The radial density, which the paper takes as uniform, is the stepwise fit's.
    """

    def __init__(self, smooth: Stepwise, M_edges: Floats) -> None:
        self.smooth, self.forward = smooth, smooth.forward
        self.steps = Steps(self.forward, "tophat", knots_through(self.forward, M_edges, 0.13))
        self._from_smooth = np.concatenate(
            [
                smooth.model.steps.to_bins(index, zone.knots)
                for index, zone in self.steps.zones.items()
            ]
        )
        zones = self.forward.slice_zones
        self._in_bins = np.zeros((len(zones), len(M_edges) - 1, self.steps.size))
        self._widths = np.zeros(self.steps.size)
        for shares, zone in zip(self._in_bins, (self.steps.zones[z] for z in zones), strict=True):
            shares[:, zone.amplitudes] = overlap(M_edges, zone.knots)
            self._widths[zone.amplitudes] = np.diff(zone.knots)

        seen, best = self.forward.observation, smooth.fit.parameters
        start, density, factors = self._prepare(best, seen)
        response = self.steps.response(seen, density) * factors[..., None]
        noise = smooth.likelihood.unit / self.forward.temper
        self.iterations = stopping_point(
            start, seen.counts.ravel(), response.reshape(-1, len(start)), noise
        )

    def _prepare(self, parameters: Floats, seen: Observation) -> tuple[Floats, Floats, Floats]:
        amplitudes, density = self.smooth.model.split(parameters)
        likelihood = self.smooth.likelihood
        expected, gain = likelihood.expected(parameters, seen), likelihood.split(parameters)[1]
        return (
            self._from_smooth @ amplitudes,
            density,
            likelihood.column_factors(expected, seen) * gain,
        )

    def _iterate(
        self, phi: Floats, density: Floats, factors: Floats, seen: Observation, iterations: int
    ) -> tuple[Floats, Floats]:
        """phi and N by (slice, bin)."""
        sensitivity = self.steps.project(
            seen.unfold(np.broadcast_to(factors, seen.counts.shape)) * density
        )
        for _ in range(iterations):
            excess = ratio(seen.counts, seen.fold(self.steps.objects(phi) * density))
            found = phi * self.steps.project(seen.unfold(excess) * density)
            phi = ratio(found, sensitivity)
        volume = self.steps.project(seen.unfold(np.ones(seen.counts.shape)))
        whole = self.steps.project(np.ones(self.steps.shape))
        in_sight = self._widths * (volume > 1e-3 * whole) * (whole > 0)
        phi = ratio(self._in_bins @ (ratio(found, volume) * in_sight), self._in_bins @ in_sight)
        noisy = self.forward.noisy
        in_catalog = self.steps.project(noisy.unfold(np.ones(noisy.counts.shape)))
        return phi, self._in_bins @ (found * ratio(in_catalog, volume))

    def solve(self, parameters: Floats, seen: Observation) -> tuple[Floats, Floats]:
        """Iterate from the stepwise fit with these `parameters`, up to the stopping rule."""
        return self._iterate(*self._prepare(parameters, seen), seen, self.iterations)

    def from_raw(self, iterations: int) -> tuple[Floats, Floats]:
        """Iterate as the paper's figures do, from the uncorrected luminosity function."""
        forward, seen = self.forward, self.forward.observation
        _, density, factors = self._prepare(self.smooth.fit.parameters, seen)
        as_true = exact().matrix(forward.observed_edges, forward.z_edges, np.zeros(1))[0]
        counts = forward.noisy.counts.reshape(len(seen.counts), -1, len(as_true)).sum(axis=1)
        true = counts @ ratio(as_true, as_true.sum(axis=1, keepdims=True))
        raw = np.exp(self.steps.log_start(true))
        return self._iterate(raw, density, factors, seen, iterations)
