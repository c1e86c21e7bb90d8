"""The non-parametric maximum likelihood (Sheth 2007, section 3)."""

from dataclasses import replace

import numpy as np

from zunfold.arrays import Floats
from zunfold.estimators.forward import Forward, Observation
from zunfold.estimators.likelihood import Fit, Likelihood, Penalty, maximise
from zunfold.estimators.population import Radial, Steps, first_guess, knots_through

FLOOR = 1e-7
# Linearised realisations mean nothing for an amplitude that is this uncertain in the logarithm.
_LARGEST_CHANGE = 1.5


class StepwiseModel:
    """n = steps(M, zone) times density(z). Parameters: log amplitudes, then the radial terms."""

    def __init__(self, forward: Forward, basis: str, M_edges: Floats) -> None:
        widest = 0.25 if basis == "tophat" else 0.35
        self.steps = Steps(forward, basis, knots_through(forward, M_edges, widest, widest / 2))
        self.radial = Radial(forward)

    def split(self, parameters: Floats) -> tuple[Floats, Floats]:
        """The amplitudes and the density."""
        size = self.steps.size
        return np.exp(parameters[:size]), self.radial.density(parameters[size:][: self.radial.size])

    def objects(self, parameters: Floats) -> Floats:
        amplitudes, density = self.split(parameters)
        return self.steps.objects(amplitudes) * density

    def slopes(self, parameters: Floats, seen: Observation) -> Floats:
        amplitudes, density = self.split(parameters)
        radial = seen.fold(self.objects(parameters)[..., None] * self.radial.terms)
        return np.concatenate([self.steps.response(seen, density) * amplitudes, radial], axis=-1)

    def project(self, parameters: Floats, values: Floats) -> Floats:
        amplitudes, density = self.split(parameters)
        radial = (values * self.objects(parameters)).sum(axis=0) @ self.radial.terms
        return np.append(self.steps.project(values * density) * amplitudes, radial)


class Stepwise:
    """The fit, with the strengths of its penalties chosen by their marginal likelihood."""

    def __init__(self, forward: Forward, basis: str, M_edges: Floats) -> None:
        self.forward, seen = forward, forward.observation
        self.model = model = StepwiseModel(forward, basis, M_edges)
        start = np.append(model.steps.log_start(first_guess(forward)), np.zeros(model.radial.size))
        size = len(start)
        penalties = [
            *model.steps.roughness(0, size),
            *model.radial.penalties(model.steps.size, size),
            Penalty(np.eye(size), 1e-6, centre=start),
        ]
        self.likelihood = Likelihood(model, forward.tempers, forward.unit, FLOOR * forward.unit)
        self.fit = maximise(self.likelihood, seen, Fit(start, penalties), rough=True)
        modes = forward.kernel_modes(model.objects(self.fit.parameters))
        self.likelihood = replace(self.likelihood, modes=modes)
        self.fit = maximise(self.likelihood, seen, self.fit.with_modes(modes.shape[-1]), rough=True)
        self.fit = maximise(self.likelihood, seen, self.fit, tunings=15)
        # Scatter beyond Poisson, from weights or flaws of the model, must not pass for detail.
        dispersion = self.likelihood.dispersion(self.fit.parameters, seen)
        if dispersion > 1.3 * forward.unit:
            self.likelihood = replace(self.likelihood, unit=dispersion)
            self.fit = maximise(self.likelihood, seen, self.fit, tunings=10)
        curvature = self.likelihood.information(self.fit.parameters, seen) + self.fit.stiffness
        self._posterior = np.linalg.inv(curvature)
        self._score = self.likelihood.score(self.fit.parameters, seen)

        zones = forward.first_slice + np.arange(len(forward.slices) - 1)
        self._to_bins = {zone: model.steps.to_bins(zone, M_edges) for zone in zones}

    def refit(self, seen: Observation, rng: np.random.Generator) -> Floats:
        """The parameters for a resampled catalog and kernel, by one Newton step from the best."""
        push = self.likelihood.score(self.fit.parameters, seen) - self._score
        change = self._posterior @ (push + self.fit.prior_noise(rng))
        return self.fit.parameters + change.clip(-_LARGEST_CHANGE, _LARGEST_CHANGE)

    def phi(self, parameters: Floats) -> Floats:
        """By (slice, bin), at each slice's mean density."""
        own = self.likelihood.split(parameters)[0]
        amplitudes, radial = self.model.split(own)[0], own[self.model.steps.size :]
        return np.array(
            [
                matrix
                @ amplitudes
                * self.model.radial.mean_density(radial, self.forward.zone == zone)
                for zone, matrix in self._to_bins.items()
            ]
        )
