"""Spellings of other compilers, as gfortran would have them."""

from __future__ import annotations

import re

from .text import Statement, assignment, hide

_NAME = r"""(?:'([^']+)'|"([^"]+)"|\(\s*([^\s()]+)\s*\)|([^\s'"(=!&][^\s=!&]*))\s*(?:!.*)?"""
#: A directive; one that looks like a comment; a statement whose name has no quotes.
_OPENING = r"[$%]\s*(?:include|insert)\b\s*:?|([c*!])\$include\b\s*:?|\s*include(?=\s+[^\s'\"])"
_INCLUDE = re.compile(rf"(?:{_OPENING})\s*{_NAME}", re.I)
#: Metacommands that change listings, checks or code generation, and no result.
_HARMLESS = re.compile(
    r"\$\s*((no|not)?(debug|list|large|floatcalls|declare|strict|truncate)|title|subtitle|page"
    r"|pagesize|linesize|message|optimize|loopopt|do77|storage\s*:\s*4)\b.*",
    re.I,
)
_RESPELLED = {
    r"type ?(?=[*'\d])(.*)": r"print \1",
    r"accept ?(?=[*'\d])(.*)": r"read \1",
    r"virtual (.*\))": r"dimension \1",
}


def included(line: str) -> tuple[str, bool] | None:
    """The file that a line includes in a vendor's way, and whether gfortran sees a comment."""
    found = _INCLUDE.fullmatch(line.rstrip())
    return (next(filter(None, found.groups()[1:])), bool(found[1])) if found else None


def check_metacommand(line: str, file: str, number: int) -> None:
    """For a line that starts with a dollar sign, and includes nothing."""
    if not _HARMLESS.fullmatch(line.strip()):
        raise Statement(hide(line.strip()), file, number).fault(
            "This is a directive of another compiler, which may change what the code means. "
            "Write out its effect, and remove the line."
        )


def file_names(name: str) -> list[str]:
    """What the name in an INCLUDE may stand for on this system, the likeliest first."""
    # VAX adds /LIST or /NOLIST, and DOS has drives and backslashes.
    path = re.sub(r"/(no)?list$", "", name.strip(), flags=re.I).replace("\\", "/")
    names = [name, path, re.split(r"[:\]/]", path)[-1] if re.search(r"[:\]\\]", name) else path]
    names += [names[-1] + suffix for suffix in (".inc", ".for", ".f") if "." not in names[-1]]
    return list(dict.fromkeys(names))


def respelled(spaced: str) -> str:
    """A statement, in lower case and with its constants hidden."""
    text = spaced.replace(" ", "")
    # With one constant, only the blank tells it from an assignment.
    found = re.fullmatch(r"parameter([a-z]\w*=.*)", text)
    if found and (spaced.startswith("parameter ") or not assignment(text)):
        return f"parameter ({found[1]})"
    for pattern, standard in _RESPELLED.items():
        if (found := re.fullmatch(pattern, spaced)) and not assignment(text):
            return found.expand(standard)
    return spaced
