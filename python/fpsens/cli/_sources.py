"""What `wrap` and `inspect` share: the sources, and how to compile and start them."""

from __future__ import annotations

import argparse
import shlex
from typing import Any

from ..errors import InputError
from ._options import add_ranks


def add_sources(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "files", nargs="*", metavar="FILE", help="source files, folders, or a compile_commands.json"
    )
    repeated: dict[str, Any] = {"action": "append", "default": []}
    add("--stdin", metavar="FILE", help="the solver's standard input; - passes on this command's")
    add(
        "--arguments",
        metavar="TEXT",
        help="its command line, as in --arguments='-n 40'",
        **repeated,
    )
    add("-I", "--include-dir", metavar="FOLDER", help="look here for includes", **repeated)
    add("-D", dest="macros", metavar="NAME[=VALUE]", help="define a macro", **repeated)
    add("-l", "--library", metavar="NAME", help="link a library, by name or file", **repeated)
    add("--flags", metavar="TEXT", help="for gfortran, as in --flags='-O3 -g'", **repeated)
    add_ranks(parser)


def source_options(arguments: argparse.Namespace) -> dict[str, Any]:
    """As `wrap` takes them."""
    return {
        "stdin": "/dev/stdin" if arguments.stdin == "-" else arguments.stdin,
        "arguments": _words(arguments.arguments, "--arguments"),
        "include_dirs": arguments.include_dir,
        "flags": [
            *_words(arguments.flags, "--flags"),
            *(f"-D{macro}" for macro in arguments.macros),
        ],
        "libraries": arguments.library,
        "ranks": arguments.ranks,
        "launcher": arguments.launcher,
    }


def source_words(arguments: argparse.Namespace) -> list[str]:
    """The same again, for a command line."""
    words = [*arguments.files, *(["--stdin", arguments.stdin] if arguments.stdin else [])]
    words += [f"--arguments={text}" for text in arguments.arguments]
    words += [f"--flags={text}" for text in arguments.flags]
    words += [] if arguments.ranks is None else ["--ranks", str(arguments.ranks)]
    words += [] if arguments.launcher is None else [f"--launcher={arguments.launcher}"]
    lists = {"-I": arguments.include_dir, "-D": arguments.macros, "-l": arguments.library}
    return words + [
        word for flag, values in lists.items() for value in values for word in (flag, value)
    ]


def _words(texts: list[str], flag: str) -> list[str]:
    try:
        return [word for text in texts for word in shlex.split(text)]
    except ValueError as error:
        raise InputError(f"Cannot read {flag}: {error}.") from None
