"""Write the objects that have a noisy distance as the files that the counting reads."""

from collections.abc import Iterable

import numpy as np

from zunfold.stages.job import Job
from zunfold.stages.sieve import Sieve, within
from zunfold.tables.batches import BatchWriter, Rows, length, take

_OF_SPECTRA = ("z_spec", "z_phot", "mag", "weight", "type")


def write_rows(job: Job, batches: Iterable[Rows]) -> None:
    """Write rows.parquet, spectra.parquet and, where `z_true` is known, true_rows.parquet.

    Spectra outside `z_phot_range` are kept, though not in the catalog: they tell the kernel what
    the cut removes.
    """
    limits, is_catalog = job.sample.z_phot_range, job.task["table"] == "catalog"
    with (
        BatchWriter(job.output / "rows.parquet") as rows,
        BatchWriter(job.output / "true_rows.parquet") as true_rows,
        BatchWriter(job.output / "spectra.parquet") as spectra,
    ):
        for batch in batches:
            sieve = Sieve(length(batch), job.facts)
            if limits and is_catalog:
                margin = 3e-6 * max(abs(limits[1]), 0.01)
                inside, batch["z_phot"] = within(batch["z_phot"], limits, margin)
                sieve.select(inside, "outside z_phot_range")
            if "z_spec" in batch:
                spectra.write(_spectra(batch, sieve.kept & is_catalog))
                del batch["z_spec"]
            if is_catalog:
                used = take(batch, sieve.kept)
                truth = used.pop("z_true", None)
                rows.write(used)
                if truth is not None:
                    used.pop("error", None)
                    true_rows.write(used | {"z_phot": truth})


def _spectra(batch: Rows, in_catalog: np.ndarray) -> Rows:
    columns = {name: batch[name] for name in _OF_SPECTRA if name in batch}
    found = take(columns | {"in_catalog": in_catalog}, batch["z_spec"] > 0)
    found.setdefault("weight", np.ones(length(found)))
    return dict(sorted(found.items()))
