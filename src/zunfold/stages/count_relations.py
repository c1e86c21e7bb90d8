"""Count one group of files on the axes that each correlation needs."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from zunfold.counts import Counts
from zunfold.estimators.relations.cells import count_cells
from zunfold.stages.job import Job
from zunfold.stages.tally import add_up
from zunfold.tables.batches import length, read_batches, take
from zunfold.tables.results import write_counts

SIZE_RELATION = "size_relation"


def run(job: Job) -> None:
    """The facts are, for each correlation, how many rows it uses and how many it cannot."""
    wanted: dict[str, tuple[dict[str, str], dict[str, Any]]] = {}
    if job.sample.size_relation:
        wanted[SIZE_RELATION] = ({"size": "size"}, {})
    for name, relation in job.sample.relations.items():
        sized = {"size": "size"} if relation.against == "size" else {}
        axes = sized | {"observable": f"observable_{relation.observable}"}
        wanted[name] = (axes, {"step": relation.step})
    for name, (axes, options) in wanted.items():
        job.facts[name] = {"used": 0, "lacking": 0}
        for role, folder in (("rows", "counts"), ("true_rows", "truth")):
            if role in job.inputs:
                counts = add_up(_counted(job, role, name, axes, options))
                write_counts(job.output / folder / f"{name}.parquet", counts)


def _counted(
    job: Job, role: str, name: str, axes: dict[str, str], options: dict[str, Any]
) -> Iterator[Counts]:
    names = ["z_phot", "mag", "weight", "type", *axes.values()]
    for batch in read_batches(job.inputs[role], names):
        usable = np.all([np.abs(batch[column]) < 1e12 for column in axes.values()], axis=0)
        rows = take(batch, usable & (batch.get("size", 1) > 0))
        if role == "rows":
            job.facts[name]["used"] += length(rows)
            job.facts[name]["lacking"] += length(batch) - length(rows)
        own: dict[str, Any] = {axis: rows[column] for axis, column in axes.items()} | options
        yield count_cells(
            rows["z_phot"], rows["mag"], rows.get("weight"), kind=rows.get("type"), **own
        )
