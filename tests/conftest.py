import os
import shutil
import tempfile

import pytest

import nsbl
from tests.support import EXAMPLES


def pytest_configure(config):
    """Tests keep out of the user's cache, and take one thread each because they run in parallel."""
    os.environ.setdefault("NSBL_THREADS", "1")
    if not hasattr(config, "workerinput"):
        cache = os.environ["NSBL_CACHE"] = tempfile.mkdtemp(prefix="nsbl-cache-")
        config.add_cleanup(lambda: shutil.rmtree(cache, ignore_errors=True))


@pytest.fixture(scope="session")
def airfoil_result():
    return nsbl.fit(nsbl.load(EXAMPLES / "airfoil" / "airfoil.toml"))
