"""Start programs under a real mpiexec on this machine."""

import importlib.util
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]

needs_mpi = pytest.mark.skipif(
    not (shutil.which("mpiexec") and importlib.util.find_spec("mpi4py")),
    reason="needs mpiexec and mpi4py",
)

# Open MPI refuses root, and more ranks than cores, unless told. Other MPIs ignore these.
SETTINGS = {
    "OMPI_ALLOW_RUN_AS_ROOT": "1",
    "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
    "OMPI_MCA_rmaps_base_oversubscribe": "1",
    "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
    "OMPI_MCA_hwloc_base_binding_policy": "none",
    "OMPI_MCA_mpi_yield_when_idle": "1",
    # All ranks are on this machine, and looking for other networks doubles the time of a start.
    "OMPI_MCA_pml": "ob1",
    "OMPI_MCA_btl": "^openib,ofi,uct",
    "OMP_NUM_THREADS": "1",
    "OPENBLAS_NUM_THREADS": "1",
}
_FOR_PYTHON = {
    "OMPI_MCA_odls_base_sigkill_timeout": "0",
    "PYTHONPATH": os.pathsep.join([str(ROOT / "tests"), str(ROOT / "examples" / "mpi")]),
}


def mpiexec(ranks, *arguments, timeout=300):
    """The finished process. Ranks that wait for each other for ever fail the test."""
    command = ["mpiexec", "-n", str(ranks), sys.executable, *map(str, arguments)]
    pipes = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen(
        command, env=os.environ | SETTINGS | _FOR_PYTHON, text=True, **pipes
    ) as process:
        try:
            out, err = process.communicate(timeout=timeout)
        except subprocess.TimeoutExpired:
            process.terminate()  # not kill: mpiexec must live to end its ranks
            pytest.fail(f"The ranks hang:\n{process.communicate()}")
    return subprocess.CompletedProcess(command, process.returncode, out, err)
