"""The settings and inputs of every stage. A stage reruns when one of them, or its code, changes.

A setting is `seed`, `cosmology` or a dotted path into the sample, where `*` is every key of a
mapping, and `*` alone is the whole sample. An input is a role in `Job.inputs`:

    counts, spectra, truth, rows       from the catalog
    relation_counts, relation_truth, relation_spectra    folders of counts
    calibration                        the folder that `calibrate` wrote
    results, figures                   every file of the estimators' stages, and of `figures`
    k_correction, completeness, published    the user's tables; with k_correction come those
                                             of the types, as k_correction_<type>

A role that the sample lacks is left out.
"""

from dataclasses import dataclass

from zunfold.config.sample import Sample


@dataclass(frozen=True)
class Needs:
    settings: list[str]
    inputs: list[str]


def _when(condition: object, names: str) -> list[str]:
    return names.split() if condition else []


def _error_models(sample: Sample) -> set[str]:
    return {errors.model for errors in sample.error_models}


def _kernel_settings(sample: Sample) -> list[str]:
    return [
        *("errors", "types.*.errors", "z_phot_range", "geometry", "realisations", "seed"),
        *_when(_error_models(sample) & {"gamma", "lognormal"}, "cosmology"),
    ]


def _survey_settings(sample: Sample) -> list[str]:
    return [*_kernel_settings(sample), "cosmology", "types", "mag_limits", "k_correction"]


def _luminosity_settings(sample: Sample, *own: str) -> list[str]:
    function = sample.luminosity_function
    sliced = function and (function.z_slices or function.distance_slices)
    return [
        *_survey_settings(sample),
        "area_deg2",
        *(f"luminosity_function.{name}" for name in ("z_slices", "distance_slices", *own)),
        *_when(not sliced, "z_bins distance_bins"),
    ]


def mock(sample: Sample) -> Needs:
    return Needs(["mock", "seed", "cosmology"], [])


def ingest(sample: Sample) -> Needs:
    columns = sample.columns
    converts = (
        columns.accurate_distance or columns.accurate_distance_modulus
        if sample.coordinate == "redshift"
        else columns.z_spec
    )
    settings = ["read", "columns", "distance_unit", "cuts", "mag_limits", "types.*.", "withhold"]
    return Needs(
        [
            *settings,
            "photoz.features",
            *_when(not sample.photoz, "z_phot_range"),
            *_when(sample.withhold, "seed"),
            *_when(converts, "cosmology"),
        ],
        [],
    )


def photoz(sample: Sample) -> Needs:
    return Needs(["photoz.features", "photoz.neighbours", "z_phot_range"], [])


def merge(sample: Sample) -> Needs:
    return Needs(["types.*."], [])


def count_relations(sample: Sample) -> Needs:
    return Needs(["size_relation", "relations"], [])


def merge_relations(sample: Sample) -> Needs:
    return Needs([], [])


def calibrate(sample: Sample) -> Needs:
    return Needs([*_kernel_settings(sample), "mag_limits"], ["counts", "spectra"])


def dndz(sample: Sample) -> Needs:
    return Needs(
        [*_kernel_settings(sample), "cosmology", "z_bins", "distance_bins", "dndz"],
        ["counts", "spectra", "truth"],
    )


def lf_binned(sample: Sample) -> Needs:
    return Needs(
        _luminosity_settings(sample, "M_bins", "basis", "show_iterations", "small_errors"),
        [
            *("counts", "spectra", "calibration", "truth", "k_correction", "completeness"),
            *_when("exact" in _error_models(sample), "rows"),
        ],
    )


def lf_fit(sample: Sample) -> Needs:
    return Needs(
        _luminosity_settings(sample, "model", "evolution", "density", "compare_without_volume"),
        ["counts", "spectra", "calibration", "k_correction", "completeness"],
    )


def relations(sample: Sample) -> Needs:
    return Needs(
        [*_survey_settings(sample), "size_relation", "relations"],
        [
            *("relation_counts", "relation_truth", "relation_spectra", "counts", "calibration"),
            *("k_correction", "completeness"),
        ],
    )


def figures(sample: Sample) -> Needs:
    settings = ["note", "luminosity_function", "errors.model", "types.*."]
    return Needs(settings, ["results", "spectra", "published"])


def report(sample: Sample) -> Needs:
    return Needs(["*", "seed", "cosmology"], ["results", "figures"])


def publish(sample: Sample) -> Needs:
    return Needs([], [])
