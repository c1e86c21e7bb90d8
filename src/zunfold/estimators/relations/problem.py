"""One correlation's grid and bins, fixed from the catalog and then reused by its resamplings."""

from dataclasses import dataclass, replace

import numpy as np

from zunfold.arrays import Floats, centres, floats, ratio
from zunfold.counts import Counts
from zunfold.estimators.relations.grid import Offset, make_grid
from zunfold.estimators.relations.joint import best_iteration, deconvolve, make_binning
from zunfold.estimators.relations.line import (
    gaussian_chances,
    least_squares,
    likeliest_line,
    raw_line,
    residuals,
    shared_scatter,
)
from zunfold.estimators.relations.prior import prior_model
from zunfold.kernel import Kernel, exact
from zunfold.survey import Survey

# The line, the joint counts, the mean y in bins of x, and the mean x in bins of y.
Outcome = tuple[Floats, Floats, Floats, Floats]
_M_STEP = 0.25
_MOST_BINS = 36
_FLOOR = 1e-5


@dataclass(frozen=True)
class _Model:
    """The smooth n(m, z) and each quantity's line against luminosity, with their shared scatter."""

    coefficients: Floats | None
    prior: Floats
    lines: dict[str, Floats]
    covariance: float = 0


def _offsets(counts: Counts, survey: Survey, surface_brightness: bool) -> dict[str, Offset]:
    def undimmed(z: Floats) -> Floats:
        k = survey.dimming(z) - survey.geometry.modulus(z)
        return -10 * np.log10(1 + survey.geometry.redshift(z)) - k

    offsets: dict[str, Offset] = {
        "mag": lambda z: -survey.dimming(z),
        "size": lambda z: np.log10(survey.geometry.kpc_per_arcsec(z)),
        "observable": undimmed if surface_brightness else np.zeros_like,
    }
    return {name: offset for name, offset in offsets.items() if name in counts.cells}


def _round_edges(low: float, high: float, unit: float) -> Floats:
    step = unit * max(np.ceil((high - low) / unit / _MOST_BINS), 1)
    return (np.arange(np.floor(low / step), np.floor(high / step) + 2) * step).round(12)


class Problem:
    def __init__(
        self,
        counts: Counts,
        survey: Survey,
        kernel: Kernel,
        M_pivot: float,
        M_edges: Floats | None,
        z_range: tuple[float, float],
        surface_brightness: bool,
    ) -> None:
        self.survey, self.M_pivot = survey, M_pivot
        self.offsets = _offsets(counts, survey, surface_brightness)
        self.names = list(self.offsets)[1:]
        lines = {name: self._raw_line(counts, name) for name in self.names}
        coarse = len(self.names)
        widths = {name: line[2] * 0.45 for name, line in lines.items()}
        self.grid = make_grid(counts, survey, self.offsets, widths | {"mag": 0.1 * coarse}, z_range)
        self.prior_model = prior_model(self.grid)
        self.response = self.grid.response(kernel)

        observed = self.grid.fill(counts)
        self.model = self._fit(observed, self.response, _Model(None, np.zeros(0), lines))
        self.edges = self._edges(M_edges)
        self.binning = make_binning(self.grid, self.edges)
        self.iterations = best_iteration(
            observed, self.response, self._start(self.model), self.binning
        )
        self.volumes = self._volumes(self.response)
        self.raw_volumes = self._volumes(self.grid.response(exact()))

    def classical(self, counts: Counts, volumes: Floats) -> Outcome:
        """Take each distance at its word."""
        line = self._raw_line(counts, self.names[0]) if len(self.names) == 1 else None
        return self._outcome(self.grid.fill(counts)[:, 1:-1], volumes, line)

    def corrected(self, counts: Counts, kernel: Kernel | None = None) -> Outcome:
        """Undo the distance errors; `kernel` stands in for the problem's own."""
        response = self.response if kernel is None else self.grid.response(kernel)
        observed = self.grid.fill(counts)
        model = self._fit(observed, response, self.model)
        true = deconvolve(observed, response, self._start(model), self.binning, self.iterations)
        line = model.lines[self.names[0]] if len(self.names) == 1 else None
        return self._outcome(true, self._volumes(response), line)

    def unexplained(self, counts: Counts) -> float:
        """The fraction of the objects at noisy distances that the kernel all but rules out."""
        observed = self.grid.fill(counts)
        observed = observed.reshape(*observed.shape[:2], -1).sum(axis=-1)
        expected = (self.response @ self.model.prior[..., None])[..., 0]
        ruled_out = expected < 1e-7 * observed.sum(axis=1, keepdims=True)
        return float(observed[ruled_out].sum() / observed.sum())

    def _raw_line(self, counts: Counts, name: str) -> Floats:
        return raw_line(counts, self.survey, name, self.offsets[name], self.M_pivot)

    def _fit(self, observed: Floats, response: Floats, start: _Model) -> _Model:
        quantities = range(2, observed.ndim)
        prior = self.prior_model.fit(observed.sum(tuple(quantities)), response, start.coefficients)
        both = response * prior.counts[:, None]
        distances = ratio(both, both.sum(axis=-1, keepdims=True))
        lines = {}
        for axis, (name, line) in zip(quantities, start.lines.items(), strict=True):
            own = observed.sum(tuple(other for other in quantities if other != axis))
            lines[name] = likeliest_line(self.grid, name, own, distances, line, self.M_pivot)
        model = _Model(prior.coefficients, prior.counts, lines)
        if len(lines) == 1:
            return model
        first, second = (residuals(self.grid, *item, self.M_pivot)[0] for item in lines.items())
        return replace(model, covariance=shared_scatter(observed, distances, first, second))

    def _start(self, model: _Model) -> Floats:
        """The model's counts [a, j, ...], with a floor from which outliers can be built up."""
        parts = [residuals(self.grid, *item, self.M_pivot) for item in model.lines.items()]
        widths = [self.grid.axes[name].width for name in self.names]
        start = model.prior[..., None] * (gaussian_chances(*parts[0], widths[0]) + _FLOOR)
        if len(parts) == 1:
            return start
        (size, size_variance), (residual, variance) = parts
        slope = model.covariance / size_variance
        left = np.maximum(variance - slope * model.covariance, widths[1] ** 2 / 6)
        given_size = residual[:, :, None] - (slope * size)[..., None]
        return start[..., None] * (
            gaussian_chances(given_size, left[..., None], widths[1]) + _FLOOR
        )

    def _edges(self, M_edges: Floats | None) -> dict[str, Floats]:
        if M_edges is None:
            M, weight = self.grid.M.ravel(), self.model.prior.ravel()
            span = np.quantile(M, [0.001, 0.995], weights=weight, method="inverted_cdf")
            M_edges = _round_edges(span[0], span[1], _M_STEP)
        edges = {"mag": floats(M_edges)}
        for name, (slope, intercept, scatter) in self.model.lines.items():
            ends = intercept - 0.4 * slope * (edges["mag"][[0, -1]] - self.M_pivot)
            width = self.grid.axes[name].width
            margin = 4 * max(scatter, width)
            edges[name] = _round_edges(ends.min() - margin, ends.max() + margin, width)
        return edges

    def _volumes(self, response: Floats) -> Floats:
        """The mean Vmax of each bin of M, up to a constant. It is zero in the two open bins."""
        seen = self.grid.volume * response.sum(axis=1)
        volumes = np.einsum("aj,jam->m", seen, self.binning.shares[0])
        return np.pad(volumes[1:-1] / np.diff(self.edges["mag"]), 1)

    def _outcome(self, true: Floats, volumes: Floats, line: Floats | None) -> Outcome:
        """Summarise objects `[a, j, ...]` whose distances are taken as known."""
        counts = self.binning.collect(true)[(slice(1, -1),) * (true.ndim - 1)]
        weights = ratio(1, volumes)
        density = (counts.T * weights[1:-1]).T
        if line is None:
            counts, density = counts.sum(axis=0), density.sum(axis=0)
            weighted = np.einsum("ajkl,ja->jkl", true, self.binning.shares[0] @ weights)
            x, y = (self.grid.axes[name] for name in self.names)
            along_z = x.offset_widths[:, None, None], y.offset_widths[:, None, None]
            sides = [(x.width, 0), (0, y.width), along_z]
            line = least_squares(x.intrinsic.T[..., None], y.intrinsic.T[:, None], weighted, sides)
        x_values, y_values = (centres(edges) for edges in list(self.edges.values())[-2:])
        return (
            line,
            counts,
            ratio(density @ y_values, density.sum(axis=1), np.nan),
            ratio(x_values @ density, density.sum(axis=0), np.nan),
        )
