"""Count the rows of one group of files, and their true distances where those are known."""

import numpy as np

from zunfold.counts import Counts, count
from zunfold.stages.job import Job
from zunfold.stages.tally import tally
from zunfold.tables.batches import Rows, read_batches
from zunfold.tables.results import write_counts

LOG_ERROR_STEP = 0.02


def run(job: Job) -> None:
    for role, name in (("rows", "counts"), ("true_rows", "truth")):
        if role in job.inputs:
            batches = read_batches(job.inputs[role], ("z_phot", "mag", "weight", "type", "error"))
            write_counts(job.output / f"{name}.parquet", tally(map(_count, batches)))


def _count(rows: Rows) -> Counts:
    extra = {}
    if "type" in rows:
        extra["type"] = (rows["type"], 1.0)
    if "error" in rows:
        extra["error"] = (np.log(rows["error"]), LOG_ERROR_STEP)
    return count(rows["z_phot"], rows.get("mag"), rows.get("weight"), extra=extra)
