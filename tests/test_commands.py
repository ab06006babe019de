"""However fpsens ends, the tools that it started end too."""

import os
import select
import signal
import subprocess
import sys

import pytest

import fpsens
from fpsens._commands import run

# The tool has a child in another process group, which it ends when it is asked to.
# It has a stubborn child too. All hold the named pipe open for as long as they live.
TOOL = """
import signal, subprocess, sys, time
alive = open(sys.argv[1], "w")
apart = subprocess.Popen(["sleep", "120"], stdout=alive, process_group=0)
signal.signal(signal.SIGTERM, signal.SIG_IGN)
subprocess.Popen(["sleep", "120"], stdout=alive)
signal.signal(signal.SIGTERM, lambda *_: apart.kill())
print(file=alive, flush=True)
time.sleep(120)
"""
PARENT = """
import signal, sys
from fpsens._commands import run, side_by_side
signal.signal(signal.SIGINT, signal.default_int_handler)
signal.signal(signal.SIGHUP, signal.SIG_DFL)
words = [sys.executable, "-c", *sys.argv[1:]]
with side_by_side(1) as pool:
    pool.submit(run, words)
    run(words)
"""


@pytest.mark.parametrize("name", ["SIGINT", "SIGTERM", "SIGHUP", "SIGKILL"])
def test_tools_and_their_children_end_with_fpsens(name, tmp_path):
    os.mkfifo(pipe := tmp_path / "alive")
    words = [sys.executable, "-c", PARENT, TOOL, pipe]
    with subprocess.Popen(words, stderr=subprocess.DEVNULL) as parent, open(pipe, "rb", 0) as alive:
        assert alive.read(1) + alive.read(1) == b"\n\n"
        parent.send_signal(getattr(signal, name))
        assert select.select([alive], [], [], 60)[0] and alive.read() == b""


def test_a_tool_gives_its_status_and_all_that_it_printed(tmp_path):
    script = "echo $WORD; pwd -P >&2; exit 3"
    assert run(["sh", "-c", script], tmp_path, {"WORD": "a"}) == (3, f"a\n{tmp_path.resolve()}\n")
    with pytest.raises(fpsens.BuildError, match="Cannot run"):
        run([tmp_path / "none"])
