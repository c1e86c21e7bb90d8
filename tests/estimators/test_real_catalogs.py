import numpy as np
import pytest

from validation import catalogs
from validation.real import quasar_lf_offsets, splits
from zunfold import api

pytestmark = [
    pytest.mark.usefixtures("data_dir"),
    pytest.mark.filterwarnings("ignore::zunfold.api.TrustWarning"),
    pytest.mark.xdist_group("real_catalogs"),
]
TARGETS = {"quasars": (0.025, 0.040, 0.033, 0.040), "lrgs": (0.040, 0.065, 0.055, 0.045)}


@pytest.mark.parametrize("selection", catalogs.SELECTIONS)
@pytest.mark.parametrize("name", TARGETS)
def test_the_recommended_dndz_against_withheld_spectra(name, selection):
    catalog, misses = getattr(catalogs, name)(), []
    options = {"selected_on": "colour" if selection == "colour" else "redshift", "realisations": 1}
    for kept in splits(catalog, selection, 8):
        found = api.weighted_dndz(catalog.counts, catalog.spectra(kept), catalog.edges, **options)
        misses.append(
            api.total_variation(found.count.value, np.histogram(catalog.z, catalog.edges)[0])
        )
    assert np.mean(misses) < TARGETS[name][catalogs.SELECTIONS.index(selection)]


@pytest.mark.parametrize(("selection", "draws"), [("random", 1), ("redshift", 6)])
def test_the_quasar_luminosity_function_against_all_spectra(selection, draws):
    kept = splits(catalogs.quasars(), selection, draws)
    raw, vmax, _ = np.mean([quasar_lf_offsets(own, 5) for own in kept], axis=0)
    assert vmax < 0.07 < raw
