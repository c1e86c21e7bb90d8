"""A correlation from counts: its line, its joint distribution and its means, raw and corrected."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from zunfold.arrays import Floats
from zunfold.counts import Counts
from zunfold.errors import InputError, warn
from zunfold.estimators.relations.grid import positive
from zunfold.estimators.relations.problem import Outcome, Problem
from zunfold.estimators.resampling import Estimate, Seed, resample
from zunfold.kernel import UNCUT, Kernel, exact
from zunfold.survey import Survey

FEWEST_OBJECTS = 20
FEWEST_FOR_A_MEAN = 10


@dataclass(frozen=True)
class Summary:
    """One method's answer. `line` is (slope, intercept, scatter); `joint[x, y]` counts objects.

    The means are those of a volume-limited sample, within `Correlation.M_range`.
    """

    line: Estimate
    joint: Estimate
    y_given_x: Estimate
    x_given_y: Estimate


@dataclass(frozen=True)
class Correlation:
    """x is M, or log10(R / kpc) if there is also an observable. y is the size or the observable."""

    x_edges: Floats
    y_edges: Floats
    M_range: tuple[float, float]
    iterations: int
    raw: Summary
    corrected: Summary
    truth: Summary | None


def correlate(
    counts: Counts,
    survey: Survey,
    kernel: Kernel | None,
    *,
    kernels: Sequence[Kernel] = (),
    M_pivot: float = -21,
    M_edges: Floats | None = None,
    z_phot_range: tuple[float, float] = UNCUT,
    surface_brightness: bool = False,
    truth: Counts | None = None,
    realisations: int = 100,
    rng: Seed = 0,
) -> Correlation:
    """Estimate the correlation in `counts`, from `count_cells`. No kernel means exact distances.

    `kernels` are realisations of a calibrated kernel, and `z_phot_range` is a cut on z_phot.
    `truth`, the same objects at their true distances, is only summarised beside the estimates.
    The survey's area does not matter.
    """
    if len(positive(counts).weight) < FEWEST_OBJECTS:
        raise InputError(
            f"A correlation needs {FEWEST_OBJECTS} or more objects with positive distances. "
            "Loosen the cuts, or remove the relation."
        )
    unit = counts.unit
    counts = _scaled(counts, unit)
    problem = Problem(
        counts,
        survey,
        kernel or exact(),
        kernels,
        M_pivot,
        M_edges,
        z_phot_range,
        surface_brightness,
    )
    rng = np.random.default_rng(rng)

    def summary(source: Counts, solve: Callable[[Counts, Kernel | None], Outcome]) -> Summary:
        outcomes = [solve(source, None)]
        for index in range(realisations):
            drawn = replace(source, weight=resample(source.weight, source.variance, rng))
            outcomes.append(solve(drawn, kernels[index % len(kernels)] if kernels else None))
        lines, joints, y_means, x_means = map(np.array, zip(*outcomes, strict=True))
        line, joint, y_given_x, x_given_y = (
            Estimate(stack[0], stack[1:]) for stack in (lines, joints * unit, y_means, x_means)
        )
        objects = joints[0] * source.total / source.variance.sum()
        return Summary(
            line,
            joint,
            y_given_x.only(objects.sum(axis=1) >= FEWEST_FOR_A_MEAN),
            x_given_y.only(objects.sum(axis=0) >= FEWEST_FOR_A_MEAN),
        )

    raw = summary(counts, lambda drawn, _: problem.raw(drawn))
    corrected = raw if kernel is None else summary(counts, problem.corrected)
    known = truth and summary(_scaled(truth, unit), lambda drawn, _: problem.true(drawn))
    _warn_of_doubts(problem, counts, corrected)
    x_edges, y_edges = list(problem.edges.values())[-2:]
    M_range = float(problem.edges["mag"][0]), float(problem.edges["mag"][-1])
    return Correlation(x_edges, y_edges, M_range, problem.iterations, raw, corrected, known)


def _scaled(counts: Counts, unit: float) -> Counts:
    """Weights in the unit that counts as one object, against which the smoothing is judged."""
    return replace(counts, weight=counts.weight / unit, variance=counts.variance / unit**2)


def _warn_of_doubts(problem: Problem, counts: Counts, corrected: Summary) -> None:
    if (lost := problem.unexplained(counts)) > 1e-3:
        warn(
            f"{lost:.1%} of the objects have a noisy distance that the error model rules out. They "
            "count as objects of unknown distance. Check `errors`, or calibrate on spectra."
        )
    if (misfit := problem.misfit(counts)).is_poor:
        warn(
            "Poor fit: a straight line with Gaussian scatter, folded through the errors, does not "
            f"give the observed distribution ({misfit}), so the line's errors are too small. "
            "Check `errors`, and see in the means whether the relation is curved."
        )
    name, (_, _, scatter) = list(problem.model.lines.items())[-1]
    if name == "observable" and counts.steps[name] > 1.5 * scatter:
        warn(
            f"The observable is counted in steps of {counts.steps[name]:g}, too wide to measure "
            "its scatter. Set `step` to about a third of the scatter."
        )
    if np.isnan(corrected.y_given_x.value).all():
        warn(
            f"No bin holds {FEWEST_FOR_A_MEAN} objects, so there are no means. Check that `M_bins` "
            "covers the sample, or widen its bins."
        )
