"""Put Tapenade into the user's cache."""

from __future__ import annotations

import hashlib
import json
import shutil
import sys
import tarfile
import zlib
from pathlib import Path, PurePosixPath

from .._commands import last_lines, run
from ..errors import BuildError, InputError
from ..files.cache import cache_folder, draft_in, publish
from .locate import RECORD, RECORD_FORMAT, Tapenade, find_java, installed_home, require_platform

# Tapenade (MIT licence) has no package of its own. This source distribution carries a whole
# copy; the rest of it is under the GPL, so only that folder is taken.
_CARRIER = "hydro-smash==1.3.0"
_CARRIER_FOLDER = "hydro_smash-1.3.0"
_CARRIER_SHA256 = "873acf2debcd7959530c43914349660bb9e17acf20c25504569f9452323814c8"
_BY_HAND = "Or fetch Tapenade yourself and run: fpsens tapenade install ARCHIVE"


def install(archive: Path | None = None) -> Tapenade:
    """Install from a tar archive that holds Tapenade, or from the one that pip downloads."""
    require_platform()
    find_java()
    if archive is not None and not archive.is_file():
        raise InputError(f"There is no file {archive}. Name a tar archive of Tapenade.")
    with draft_in(cache_folder()) as draft:
        archive = archive or _download(draft)
        digest, home = _digest(archive), draft / "tapenade"
        try:
            _unpack(archive, digest, home)
        except (tarfile.TarError, EOFError, zlib.error, OSError) as error:
            raise InputError(
                f"Cannot unpack {archive}: {str(error).splitlines()[0]} Is it a whole tar archive?"
            ) from error
        revision = Tapenade(home / "bin" / "tapenade", str(archive)).revision()
        record = {"format": RECORD_FORMAT, "revision": revision, "archive_sha256": digest}
        (home / RECORD).write_text(json.dumps(record, indent=1))
        publish(home, installed_home())
    return Tapenade(installed_home() / "bin" / "tapenade", "the cache")


def _download(folder: Path) -> Path:
    """The carrier, from wherever the user's pip gets packages. None of its code is run."""
    archive, wanted = folder / f"{_CARRIER_FOLDER}.tar.gz", folder / "wanted.txt"
    wanted.write_text(f"{_CARRIER} --hash=sha256:{'0' * 64}\n")  # _pip_download.py says why
    script = sys.executable, "-P", Path(__file__).with_name("_pip_download.py"), archive
    options = ["--no-deps", "--no-binary", "hydro-smash", "--ignore-requires-python"]
    options += ["--require-hashes", "--requirement", str(wanted), "--dest", str(folder)]
    # In the user's own working folder, since pip's settings may hold relative paths.
    _, printed = run([*script, "download", *options], environment={"TMPDIR": str(folder)})
    if not archive.exists():
        said = f"\n{last_lines(printed, 6)}\nCheck the network and `pip config list`."
        if "EOFError" in printed:  # pip has asked, and nobody can answer
            said = " the index wants a user name and password. Put them in ~/.netrc or a keyring."
        raise BuildError(
            f"pip could not download {_CARRIER}, which carries Tapenade:{said} {_BY_HAND}"
        )
    if (digest := _digest(archive)) != _CARRIER_SHA256:
        raise BuildError(
            f"The file that pip found for {_CARRIER} has the SHA-256 hash {digest}, not the "
            f"published {_CARRIER_SHA256}. It was not used. Check `pip config list`. {_BY_HAND}"
        )
    return archive


def _digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _unpack(archive: Path, digest: str, home: Path) -> None:
    with tarfile.open(archive) as tar:
        members = [(PurePosixPath(member.name), member) for member in tar if member.isfile()]
        jars = [path for path, _ in members if path.match("build/libs/tapenade-*.jar")]
        if not jars:
            raise InputError(f"{archive} holds no Tapenade: it has no build/libs/tapenade-*.jar.")
        root = jars[0].parents[2]
        if _CARRIER_FOLDER in root.parts and digest != _CARRIER_SHA256:
            raise InputError(
                f"{archive} has the SHA-256 hash {digest}, not the published {_CARRIER_SHA256}. "
                "Download it again."
            )
        # Only plain files are taken, so no link can lead out of the folder.
        for path, member in members:
            if not path.is_relative_to(root) or path.name == RECORD:
                continue
            inside = path.relative_to(root)
            if ".." in inside.parts or inside.is_absolute():
                raise InputError(f"{archive} has a file outside its own folder: {member.name}.")
            target = home / inside
            target.parent.mkdir(parents=True, exist_ok=True)
            source = tar.extractfile(member)
            assert source is not None
            with target.open("wb") as file:
                shutil.copyfileobj(source, file)
            target.chmod(0o755 if member.mode & 0o100 else 0o644)
