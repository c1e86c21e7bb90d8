"""A correlation from counts: its line, its joint distribution and its means, raw and corrected."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from zunfold.arrays import Floats
from zunfold.counts import Counts
from zunfold.errors import InputError
from zunfold.estimators.relations.grid import positive
from zunfold.estimators.relations.problem import Outcome, Problem
from zunfold.estimators.resampling import Estimate, Seed, resample
from zunfold.kernel import Kernel, exact
from zunfold.survey import Survey

FEWEST_OBJECTS = 20
FEWEST_FOR_A_MEAN = 10


@dataclass(frozen=True)
class Summary:
    """One method's answer. `line` is (slope, intercept, scatter); `joint[x, y]` counts objects.

    The means are those of a volume-limited sample, within the bins of absolute magnitude.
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
    z_range: tuple[float, float] = (-np.inf, np.inf),
    surface_brightness: bool = False,
    truth: Counts | None = None,
    realisations: int = 100,
    seed: Seed = 0,
) -> Correlation:
    """Estimate the correlation in `counts`, from `count_cells`. No kernel means exact distances.

    `kernels` are realisations of a calibrated kernel, and `z_range` is a cut on the noisy distance.
    `truth`, the same objects at their true distances, is only summarised beside the estimates.
    The survey's area does not matter.
    """
    if len(positive(counts).weight) < FEWEST_OBJECTS:
        raise InputError(
            f"A correlation needs {FEWEST_OBJECTS} or more objects with positive distances. "
            "Loosen the cuts, or remove the relation."
        )
    problem = Problem(
        counts, survey, kernel or exact(), M_pivot, M_edges, z_range, surface_brightness
    )
    rng = np.random.default_rng(seed)

    def summary(source: Counts, solve: Callable[[Counts, Kernel | None], Outcome]) -> Summary:
        outcomes = [solve(source, None)]
        for index in range(realisations):
            drawn = replace(source, weight=resample(source.weight, source.variance, rng))
            outcomes.append(solve(drawn, kernels[index % len(kernels)] if kernels else None))
        line, joint, y_given_x, x_given_y = (
            Estimate(stack[0], stack[1:]) for stack in map(np.array, zip(*outcomes, strict=True))
        )
        objects = joint.value * source.total / source.variance.sum()
        return Summary(
            line,
            joint,
            y_given_x.only(objects.sum(axis=1) >= FEWEST_FOR_A_MEAN),
            x_given_y.only(objects.sum(axis=0) >= FEWEST_FOR_A_MEAN),
        )

    raw = summary(counts, lambda drawn, _: problem.classical(drawn, problem.raw_volumes))
    corrected = raw if kernel is None else summary(counts, problem.corrected)
    known = truth and summary(truth, lambda drawn, _: problem.classical(drawn, problem.volumes))
    x_edges, y_edges = list(problem.edges.values())[-2:]
    return Correlation(x_edges, y_edges, problem.iterations, raw, corrected, known)
