"""Find Tapenade and the Java that runs it."""

from __future__ import annotations

import hashlib
import json
import os
import platform
import re
import shutil
from dataclasses import dataclass
from pathlib import Path

from .._commands import last_lines, run
from ..errors import BuildError
from ..files.cache import cache_folder

#: The revision that `fpsens tapenade install` fetches, and that wrote fortran/generated.
REVISION = "8a387625233009c8ab2238d013083fc693fbc2d5"
RECORD = "fpsens-install.json"
RECORD_FORMAT = 1

# A run takes a second or so: the optimising compiler and a parallel collector never pay off.
_JAVA_FLAGS = (
    "-XX:+IgnoreUnrecognizedVMOptions",
    "-XX:TieredStopAtLevel=1",
    "-XX:+UseSerialGC",
    "-XX:-UsePerfData",
    "-Xss256m",
    "-Xlog:disable",
    "-Dfile.encoding=ISO-8859-15",
    "-Duser.language=en",
    "-Dlog4j2.disableJmx=true",
)


@dataclass(frozen=True)
class Tapenade:
    """One copy of Tapenade, and where it was found."""

    launcher: Path
    origin: str

    @property
    def home(self) -> Path:
        return self.launcher.parent.parent

    @property
    def jar(self) -> Path | None:
        return max(self.home.glob("build/libs/tapenade-*.jar"), default=None)

    def command(self, *java_flags: str) -> list[str]:
        """The words that start it. A launcher of unknown make is left to do its own work."""
        if self.jar is None:
            return [str(self.launcher)]
        home = f"-Dtapenade_home={self.home}"
        return [str(find_java()), *_JAVA_FLAGS, *java_flags, home, "-jar", str(self.jar)]

    def fingerprint(self) -> str:
        """Tells releases apart without starting Java: they are all called 3.16."""
        return hashlib.sha256((self.jar or self.launcher).read_bytes()).hexdigest()

    def revision(self) -> str:
        """The revision as recorded at installation, or else as Tapenade tells it."""
        try:
            record = json.loads((self.home / RECORD).read_text())
            if record["format"] == RECORD_FORMAT:
                return str(record["revision"])
        except (OSError, ValueError, KeyError, TypeError):
            pass
        status, printed = run([*self.command(), "-version"])
        found = re.search(r"Revision:\s*(\w+)", printed) or re.search(r"Tapenade (\d.*)", printed)
        if status or not found:
            raise BuildError(
                f"{self.launcher} (from {self.origin}) does not run as Inria's Tapenade does:\n"
                f"{last_lines(printed)}\nMend or remove it, or run: fpsens tapenade install"
            )
        return found[1]


def installed_home() -> Path:
    """Where `fpsens tapenade install` puts it."""
    return cache_folder() / "tapenade"


def supported_platform() -> bool:
    """Whether Tapenade's Fortran parser runs here."""
    return platform.system() == "Linux" and platform.machine() == "x86_64"


def require_platform() -> None:
    if not supported_platform():
        raise BuildError(
            f"Tapenade's Fortran parser runs on x86-64 Linux only, and this is "
            f"{platform.machine()} {platform.system()}. Use such a machine or container for "
            "`fpsens wrap`. The built-in problems need no Tapenade."
        )


def find_java() -> Path:
    home = os.environ.get("JAVA_HOME")
    found = (home and shutil.which("java", path=Path(home, "bin"))) or shutil.which("java")
    if not found:
        raise BuildError(
            "Tapenade needs Java, and there is none in JAVA_HOME or on the PATH. Install it, on "
            "Debian or Ubuntu with: sudo apt-get install default-jre-headless"
        )
    return Path(found).resolve()


def find_tapenade() -> Tapenade:
    """The first of $TAPENADE_HOME, the PATH and our cache that has one."""
    require_platform()
    if home := os.environ.get("TAPENADE_HOME"):
        launcher = Path(home).expanduser().resolve() / "bin" / "tapenade"
        if not launcher.is_file():
            raise BuildError(
                f"TAPENADE_HOME is {home}, which has no bin/tapenade. Point it at the folder that "
                "Tapenade's archive unpacks to, or unset it."
            )
        return Tapenade(launcher, "TAPENADE_HOME")
    on_path = shutil.which("tapenade")
    if on_path and not _is_python_script(Path(on_path)):
        return Tapenade(Path(on_path).resolve(), "the PATH")
    cached = Tapenade(installed_home() / "bin" / "tapenade", "the cache")
    if cached.jar is None:
        raise BuildError(
            "Tapenade was not found. Run `fpsens tapenade install`, or set TAPENADE_HOME to your "
            "own copy."
        )
    return cached


def _is_python_script(path: Path) -> bool:
    """The Python package of the same name has nothing to do with Inria's."""
    with path.open("rb") as file:
        return re.match(rb"#!.*python", file.readline(200)) is not None
