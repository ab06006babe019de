"""The push/pop stack, against a list."""

import ctypes
import subprocess
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

SOURCE = Path(__file__).parents[2] / "fortran" / "runtime" / "stack.c"


@pytest.fixture(scope="module")
def call(tmp_path_factory):
    path = tmp_path_factory.mktemp("stack") / "stack.so"
    subprocess.run(["cc", "-shared", "-fPIC", "-pthread", SOURCE, "-o", path], check=True)
    library = ctypes.CDLL(str(path))

    def call(name, *arguments):
        arrays = [np.array([a], np.int32) if isinstance(a, int) else a for a in arguments]
        return getattr(library, name)(*(ctypes.c_void_p(a.ctypes.data) for a in arrays))

    return call


@given(st.lists(st.tuples(st.sampled_from([0, 1, 3, 900]), st.booleans(), st.booleans())))
def test_plain_and_tangent_forms_may_be_mixed(call, entries):
    random, kept = np.random.default_rng(0), []
    for n, with_tangent, _ in entries:
        value, tangent = random.random((2, n))
        kept.append((value, tangent * with_tangent))
        name = "pushreal8array_d_" if with_tangent else "pushreal8array_"
        call(name, value, *[tangent] * with_tangent, n)
        call("pushcontrol9b_", n % 512)
    for (n, _, with_tangent), (value, tangent) in zip(entries[::-1], kept[::-1], strict=True):
        branch, got, got_tangent = np.zeros(1, np.int32), *np.ones((2, n))
        call("popcontrol9b_", branch)
        name = "popreal8array_d_" if with_tangent else "popreal8array_"
        call(name, got, *[got_tangent] * with_tangent, n)
        assert (branch[0], got.tolist()) == (n % 512, value.tolist())
        assert not with_tangent or got_tangent.tolist() == tangent.tolist()
    assert call("fps_stack_used") == 0


def test_each_thread_has_its_own(call):
    call("pushinteger4_", 7)
    with ThreadPoolExecutor(1) as pool:
        assert pool.submit(call, "fps_stack_used").result() == 0
        pool.submit(call, "pushinteger4_", 8).result()
    call("popinteger4_", got := np.zeros(1, np.int32))
    assert got[0] == 7
