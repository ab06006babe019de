"""Statements, and the string work that all their readers share.

A statement's text is in lower case and has no blanks, as fixed form has always allowed. Its
character constants are in hexadecimal, so that no search can find anything inside one.
"""

from __future__ import annotations

import re
from dataclasses import dataclass, field
from typing import ClassVar

from ...errors import BuildError
from ...files.text import printable

NAME = r"[a-z]\w*"
_MENTION = re.compile(r"(?<![\w%])(?<!\d\.)[a-z]\w*")
_KIND_SUFFIX = re.compile(r"[\d.]_([a-z]\w*)")
_HIDDEN = re.compile(r"'0([0-9a-f]*)'")


@dataclass(frozen=True)
class Statement:
    #: With its blanks, for the compiler.
    spaced: str
    file: str = ""
    line: int = 0
    label: int = 0
    fixed: bool = False
    #: OpenMP's directives that stand before it.
    directives: tuple[Statement, ...] = ()
    #: For a DO: whether they share it among threads. See `threaded`.
    is_threaded: bool = field(default=False, kw_only=True)
    text: str = field(init=False)
    #: False for one that only the user's own code is to run.
    is_lowered: ClassVar[bool] = True

    def __post_init__(self) -> None:
        object.__setattr__(self, "text", self.spaced.replace(" ", ""))

    @property
    def place(self) -> str:
        return f"{self.file}:{self.line}"

    def fault(self, cause: str) -> BuildError:
        """An error that points at this statement."""
        shown = printable(reveal(self.spaced))
        return BuildError(f"{self.file}, line {self.line}: {cause}\n  {self.place}: {shown:.200}")


@dataclass(frozen=True)
class Private(Statement):
    """The declaration of a variable that OpenMP gives to each thread."""

    #: "private" or "firstprivate", or the operator of a reduction.
    clause: str = ""


class Unsupported(Exception):
    """What is wrong and what to do about it. Whoever knows the statement adds the place."""


def hide(constant: str) -> str:
    return f"'0{constant.encode().hex()}'"


def reveal(text: str) -> str:
    return _HIDDEN.sub(lambda found: bytes.fromhex(found[1]).decode(), text)


def mentions(text: str) -> set[str]:
    """Every word that could be a name, but for components."""
    return {*_MENTION.findall(text), *_KIND_SUFFIX.findall(text)}


def closing(text: str, start: int) -> int:
    """The index of the bracket that closes the one at ``start``; past the end if none does."""
    depth = 0
    for found in re.finditer(r"[()\[\]]", text[start:]):
        depth += 1 if found[0] in "([" else -1
        if not depth:
            return start + found.start()
    return len(text)


def bracketed(text: str) -> tuple[str, str]:
    """For "(a)b": a and b."""
    end = closing(text, 0)
    return text[1:end], text[end + 1 :]


def split(text: str, separator: str = ",") -> list[str]:
    """The parts between those separators that are outside all brackets."""
    parts, depth, start = [], 0, 0
    for found in re.finditer(rf"[()\[\]]|{re.escape(separator)}", text):
        if found[0] != separator:
            depth += 1 if found[0] in "([" else -1
        elif not depth:
            parts.append(text[start : found.start()])
            start = found.end()
    return [*parts, text[start:]] if text else []


def designator_end(text: str) -> int:
    """The length of the a(i)%b(j) that ``text`` starts with."""
    end = 0
    while found := re.compile(rf"%{NAME}|\(" if end else NAME).match(text, end):
        end = closing(text, end) + 1 if found[0] == "(" else found.end()
    return end


def assignment(text: str) -> tuple[str, str] | None:
    """Both sides of an assignment; for a pointer's the second starts with ">"."""
    end = designator_end(text)
    if not end or text[end : end + 1] != "=" or len(split(text[end + 1 :])) != 1:
        return None
    # "if(a)b=c" and "real(8)a=1" end their first designator early, so they never get here.
    return text[:end], text[end + 1 :]
