import os
from pathlib import Path

import pytest
from hypothesis import settings

from fpsens.tapenade.locate import find_tapenade, supported_platform

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def outside_data():
    """The folder of meshes and sections that other people wrote."""
    folder = os.environ.get("FPSENS_TEST_DATA")
    if not folder or not Path(folder).is_dir():
        pytest.skip("FPSENS_TEST_DATA does not name the folder of outside meshes and sections")
    return Path(folder)


@pytest.fixture(scope="session")
def tapenade():
    if not supported_platform():
        pytest.skip("Tapenade's Fortran parser runs on x86-64 Linux only")
    return find_tapenade()


@pytest.fixture(scope="session")
def cold_cache(tmp_path_factory):
    return tmp_path_factory.mktemp("cache")


@pytest.fixture(scope="module")
def cache(tapenade, cold_cache):
    """Builds go to a cache that was empty when the tests began."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("FPSENS_CACHE", str(cold_cache))
        patch.setenv("TAPENADE_HOME", str(tapenade.home))
        yield cold_cache


@pytest.fixture(scope="module", autouse=True)
def _outside_the_checkout(tmp_path_factory):
    """Solvers write their logs into the working folder."""
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(tmp_path_factory.mktemp("work"))
        yield
