"""Fetching the package that carries Tapenade, from indexes that these tests set up."""

import hashlib
import io
import os
import tarfile
import threading
from base64 import b64encode
from functools import partial
from http.server import HTTPServer, SimpleHTTPRequestHandler

import pytest

import fpsens
from fpsens.tapenade import install

NAME = "hydro_smash-1.3.0.tar.gz"


@pytest.fixture
def carrier(tmp_path, monkeypatch):
    """A package that leaves a trace if it is built, and a pip that has no settings."""
    for name in [n for n in os.environ if n.startswith("PIP_") or n.lower().endswith("_proxy")]:
        monkeypatch.delenv(name)
    monkeypatch.setenv("PIP_CONFIG_FILE", os.devnull)
    monkeypatch.setenv("PIP_DISABLE_PIP_VERSION_CHECK", "1")
    monkeypatch.setenv("PIP_NO_CACHE_DIR", "1")
    monkeypatch.setenv("NETRC", str(tmp_path / "netrc"))
    monkeypatch.chdir(tmp_path)
    (path := tmp_path / "hydro-smash" / NAME).parent.mkdir()
    files = {
        "pyproject.toml": '[build-system]\nrequires=[]\nbuild-backend="b"\nbackend-path=["."]',
        "b.py": f"open({str(tmp_path / 'built')!r}, 'w')",
    }
    with tarfile.open(path, "w:gz") as tar:
        for name, text in files.items():
            member = tarfile.TarInfo(f"hydro_smash-1.3.0/{name}")
            member.size = len(text.encode())
            tar.addfile(member, io.BytesIO(text.encode()))
    monkeypatch.setattr(install, "_CARRIER_SHA256", hashlib.sha256(path.read_bytes()).hexdigest())
    (tmp_path / "draft").mkdir()
    yield path
    assert not (tmp_path / "built").exists()


@pytest.fixture
def index(tmp_path):
    """The address of an index that wants a password."""

    class Handler(SimpleHTTPRequestHandler):
        def do_GET(self):
            if self.headers["Authorization"] == f"Basic {b64encode(b'me:word').decode()}":
                return super().do_GET()
            self.send_error(401)

    with HTTPServer(("127.0.0.1", 0), partial(Handler, directory=tmp_path)) as server:
        threading.Thread(target=server.serve_forever, args=[0.01]).start()
        yield f"http://127.0.0.1:{server.server_port}/"
        server.shutdown()


def test_pips_index_and_credentials_are_used(carrier, index, tmp_path, monkeypatch):
    monkeypatch.setenv("PIP_INDEX_URL", index)
    with pytest.raises(fpsens.BuildError, match="wants a user name and password"):
        install._download(tmp_path / "draft")
    (tmp_path / "netrc").write_text("machine 127.0.0.1 login me password word")
    assert install._download(tmp_path / "draft").read_bytes() == carrier.read_bytes()


@pytest.mark.parametrize("fault", [None, "not the published", "No matching distribution"])
def test_a_folder_of_packages(carrier, tmp_path, monkeypatch, fault):
    monkeypatch.setenv("PIP_NO_INDEX", "1")
    monkeypatch.setenv("PIP_FIND_LINKS", carrier.parent.name)
    if fault is None:
        assert install._download(tmp_path / "draft").read_bytes() == carrier.read_bytes()
        return
    if fault == "not the published":
        carrier.write_bytes(carrier.read_bytes() + b"\0")
    else:
        carrier.unlink()
    with pytest.raises(fpsens.BuildError, match=fault):
        install._download(tmp_path / "draft")
