import os
import re
import secrets
import shutil
import socket
import tempfile
from pathlib import Path

import pytest
import scipy.linalg  # noqa: F401  (its own BLAS must be loaded to be limited)
from hypothesis import settings
from threadpoolctl import threadpool_limits

from tests.helpers import run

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
def postgres_server():
    """A throw-away server on loopback. Gives its URL, without a database."""
    installed = sorted(Path("/usr/lib/postgresql").glob("*/bin/initdb"))
    programs = (
        Path(needs(shutil.which("initdb") or (installed and installed[-1]), "PostgreSQL's initdb"))
        .resolve()
        .parent
    )
    user = "postgres" if os.geteuid() == 0 else None  # the server refuses to run as root
    with tempfile.TemporaryDirectory() as folder, socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
        probe.close()
        Path(folder, "password").write_text("s3cret-w0rd")
        if user:
            shutil.chown(folder, user)
        options, control = {"user": user, "cwd": folder}, [programs / "pg_ctl", "-D", "data", "-w"]
        run(
            [programs / "initdb", "data", "-N", "-U", "tuner", "-A", "scram-sha-256", "--pwfile=password"],
            **options,
        )
        run([*control, "-l", "log", "-o", f"-h 127.0.0.1 -p {port} -k {folder}", "start"], **options)
        yield f"postgresql://tuner:s3cret-w0rd@127.0.0.1:{port}"
        run([*control, "-m", "immediate", "stop"], **options)


@pytest.fixture
def postgres(postgres_server):
    import psycopg

    name = f"test_{secrets.token_hex(4)}"
    with psycopg.connect(f"{postgres_server}/postgres", autocommit=True) as connection:
        connection.execute(f"CREATE DATABASE {name}")
    return f"{postgres_server}/{name}"
