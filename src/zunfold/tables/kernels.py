"""Calibrated kernels in Parquet: a row for each array of each kernel."""

from collections.abc import Mapping, Sequence
from dataclasses import fields, replace
from pathlib import Path
from typing import Any

import numpy as np

from zunfold.mixture import Calibrated, Surface
from zunfold.tables.results import read_table, write_table


def write_kernels(path: Path, kernels: Sequence[Calibrated]) -> None:
    """The variants of the first kernel have negative numbers."""
    variants = kernels[0].variants
    rows = [
        (index, name, np.shape(array), np.ravel(array).astype(float))
        for index, kernel in enumerate([*variants, *kernels], start=-len(variants))
        for name, array in (vars(kernel) | vars(kernel.surface)).items()
        if name not in ("surface", "variants")
    ]
    names = ("kernel", "array", "shape", "values")
    write_table(path, dict(zip(names, zip(*rows, strict=True), strict=True)))


def read_kernels(path: Path) -> list[Calibrated]:
    arrays: dict[int, dict[str, Any]] = {}
    for index, name, shape, values in zip(*read_table(path)[0].values(), strict=True):
        arrays.setdefault(index, {})[name] = values.reshape(shape)[()]
    first, *others = (_kernel(own) for index, own in arrays.items() if index >= 0)
    variants = tuple(_kernel(own) for index, own in arrays.items() if index < 0)
    return [replace(first, variants=variants), *others]


def _kernel(arrays: Mapping[str, Any]) -> Calibrated:
    rest = dict(arrays)
    surface = Surface(*(rest.pop(field.name) for field in fields(Surface)))
    return Calibrated(surface, bool(rest.pop("logarithmic")), **rest)
