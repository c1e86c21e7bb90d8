import os
from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=20)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def data_dir():
    folder = os.environ.get("ZUNFOLD_DATA")
    if not folder or not Path(folder).is_dir():
        pytest.skip("needs the real catalogs: set ZUNFOLD_DATA to their folder")
    return Path(folder).resolve()
