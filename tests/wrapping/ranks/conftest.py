import shutil

import pytest

from support.mpi import SETTINGS


@pytest.fixture(scope="module", autouse=True)
def _mpi(cache):
    if not (shutil.which("mpiexec") and shutil.which("mpif90")):
        pytest.skip("needs mpiexec and mpif90")
    with pytest.MonkeyPatch.context() as patch:
        for name, value in SETTINGS.items():
            patch.setenv(name, value)
        yield
