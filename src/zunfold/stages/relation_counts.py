"""The counts that the correlations need, made batch by batch beside the main ones."""

from collections.abc import Mapping

from numpy.typing import ArrayLike

from zunfold.config.sample import Sample
from zunfold.counts import Counts
from zunfold.errors import InputError
from zunfold.estimators.relations.cells import count_cells

SIZE_RELATION = "size_relation"


def count_relations(sample: Sample, batch: Mapping[str, ArrayLike]) -> dict[str, Counts]:
    """Counts for the size relation and for each of `relations`, by name."""
    if sample.size_relation is None and not sample.relations:
        return {}
    if SIZE_RELATION in sample.relations:
        raise InputError(f"`{SIZE_RELATION}` cannot name one of `relations`. Choose another name.")
    if "error" in batch:
        raise InputError(
            "`size_relation` and `relations` cannot use an error for each object. Remove "
            "`columns.error` and give one rms in `errors`, or calibrate the errors on spectra."
        )

    def column(role: str) -> ArrayLike:
        if role not in batch:
            setting = role.replace("observable_", "observables.", 1)
            raise InputError(f"The correlations need `columns.{setting}`. Name that column.")
        return batch[role]

    z, mag = column("z_phot"), column("mag")
    weight, kind = batch.get("weight"), batch.get("type")
    counts = {}
    if sample.size_relation is not None:
        counts[SIZE_RELATION] = count_cells(z, mag, weight, size=column("size"), kind=kind)
    for name, relation in sample.relations.items():
        counts[name] = count_cells(
            z,
            mag,
            weight,
            size=column("size") if relation.against == "size" else None,
            observable=column(f"observable_{relation.observable}"),
            step=relation.step,
            kind=kind,
        )
    return counts
