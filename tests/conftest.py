import os
import re
import shutil
import signal
import subprocess
from pathlib import Path

import pytest
import scipy.linalg  # noqa: F401  (its own BLAS must be loaded to be limited)
from hypothesis import settings
from threadpoolctl import threadpool_limits

from benchmarks.postgres_server import find_programs, new_database, running_server

settings.register_profile("quick", max_examples=30, deadline=None, derandomize=True, database=None)
settings.load_profile("quick")


@pytest.fixture(scope="session", autouse=True)
def one_blas_thread():
    """The matrices are small and the tests run side by side."""
    with threadpool_limits(1):
        yield


@pytest.fixture(scope="session", autouse=True)
def working_ctrl_c():
    """A background job inherits SIGINT ignored, and the tests that send it would see nothing happen."""
    signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.fixture(scope="session")
def real_data():
    folder = Path(os.environ.get("TUNER_DATA", Path(__file__).parents[2] / "shared" / "data"))
    if not folder.is_dir():
        pytest.skip("the public data sets are absent; set TUNER_DATA to their folder")
    return folder


def needs(found, what):
    """A missing service skips its tests, except where .ci/run has promised it."""
    if not found:
        (pytest.fail if os.environ.get("TUNER_REQUIRE_SERVICES") else pytest.skip)(f"needs {what}")
    return found


@pytest.fixture
def page():
    from playwright.sync_api import sync_playwright

    chromium = needs(shutil.which("chromium") or shutil.which("chromium-browser"), "Chromium on the PATH")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium)
        page = browser.new_page()
        page.route(re.compile(r"^https?://(?!127\.0\.0\.1[:/])"), lambda route: route.abort())
        yield page
        browser.close()


@pytest.fixture(scope="session")
def rscript():
    path = shutil.which("Rscript")
    has_mice = path and not subprocess.run([path, "-e", "library(mice)"], capture_output=True).returncode
    return needs(has_mice and path, "R with the package mice")


@pytest.fixture(scope="session")
def postgres_server():
    with running_server(needs(find_programs(), "PostgreSQL's initdb")) as server:
        yield server


@pytest.fixture
def postgres(postgres_server):
    return new_database(postgres_server)
