"""``fpsens tapenade install|status``."""

from __future__ import annotations

import argparse
import json
import sys
from contextlib import suppress
from pathlib import Path

from ..errors import BuildError
from ..tapenade.install import install
from ..tapenade.locate import Tapenade, find_java, find_tapenade

HELP = "Install Tapenade, or say which copy is used."


def add_arguments(parser: argparse.ArgumentParser) -> None:
    actions = parser.add_subparsers(required=True, dest="action", metavar="ACTION")
    installing = actions.add_parser("install", help="put Tapenade into your cache, unless found")
    installing.add_argument(
        "archive", nargs="?", type=Path, help="a tar archive of Tapenade (default: download one)"
    )
    installing.add_argument("--force", action="store_true", help="even if a copy is found")
    status = actions.add_parser("status", help="say which copy is used; exit 1 if there is none")
    for action in (installing, status):
        action.add_argument("--json", action="store_true", help="print JSON instead of a table")


def run(arguments: argparse.Namespace) -> int:
    if arguments.action == "install":
        facts = _install(arguments.archive, arguments.force)
    else:
        try:
            facts = _facts(find_tapenade())
        except BuildError as error:
            print(json.dumps({"found": False, "reason": str(error)}) if arguments.json else error)
            return 1
    if arguments.json:
        print(json.dumps({"found": True, **facts}))
    else:
        print("\n".join(f"{name:<9} {fact}" for name, fact in facts.items()))
    return 0


def _install(archive: Path | None, force: bool) -> dict[str, str]:
    if archive is None:
        with suppress(BuildError):
            if not force:
                return _facts(find_tapenade())
        if sys.stderr.isatty():
            print("Fetching Tapenade from pip's package index.", file=sys.stderr)
    installed = install(archive)
    used = find_tapenade()
    if used.home != installed.home:
        print(f"fpsens: the copy from {used.origin} comes first: {used.home}", file=sys.stderr)
    return _facts(installed)


def _facts(tapenade: Tapenade) -> dict[str, str]:
    return {
        "tapenade": str(tapenade.home),
        "from": tapenade.origin,
        "revision": tapenade.revision(),
        "java": str(find_java()),
    }
