import os
from pathlib import Path

import pytest
import scipy.linalg  # noqa: F401  (its own BLAS must be loaded to be limited)
from hypothesis import settings
from threadpoolctl import threadpool_limits

settings.register_profile("quick", max_examples=30, deadline=None, derandomize=True, database=None)
settings.load_profile("quick")


@pytest.fixture(scope="session", autouse=True)
def one_blas_thread():
    """The matrices are small and the tests run side by side."""
    with threadpool_limits(1):
        yield


@pytest.fixture(scope="session")
def real_data():
    folder = Path(os.environ.get("TUNER_DATA", Path(__file__).parents[2] / "shared" / "data"))
    if not folder.is_dir():
        pytest.skip("the public data sets are absent; set TUNER_DATA to their folder")
    return folder
