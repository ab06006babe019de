"""Draw text from the rules in rules/.

``[name]`` opens a list of choices, one a line, and ``;`` a comment. ``[name < simpler]`` turns to
the simpler list more often the deeper it is nested. In a choice,

    {name}              is drawn from that list; {name1} once, for all its uses in the choice
    {name; list: text}  is drawn while that list has one more choice, such as a loop's counter
    @1, @2              are new labels
    ^                   is the depth, which keeps the variables of nested constructs apart
    |                   ends a statement
"""

import itertools
import re
from functools import cache
from pathlib import Path

_SLOT = re.compile(r"\{([a-z ]+)(\d?)((?:;(?:[^{}]|\{\w+\})*)?)\}")
#: The chance of turning to the simpler list, by the number of such lists that are open.
_SIMPLER = {"statement": (0, 0.35, 1), "other": (0.2, 0.7, 0.9, 1)}
_FEW = ("place", "section")


@cache
def rules(*files):
    """For each list, its choices and the name of its simpler list."""
    choices, simpler = {}, {}
    for file in files:
        for line in (Path(__file__).parent / "rules" / f"{file}.txt").read_text().splitlines():
            if heading := re.fullmatch(r"\[([a-z ]+?)(?: < ([a-z ]+))?\]", line):
                current = choices.setdefault(heading[1], [])
                simpler.setdefault(heading[1], heading[2])
            elif line and not line.startswith(";"):
                current.append(line)
    return choices, simpler


class Grammar:
    def __init__(self, files, draw):
        (choices, self._simpler), self._draw = rules(*files), draw
        # With few variables, each is often overwritten while an earlier value is still needed.
        self._choices = choices | {k: draw.sample(choices[k], 3) for k in _FEW if k in choices}
        self._labels = itertools.count(10, 10)
        #: Every choice that was made, to tell what failing programs have in common.
        self.used = set()

    def statements(self, text, **more):
        """``more`` gives lists further choices."""
        return self._filled(text, more, {"statement": 0, "other": 0}).split(" | ")

    def _drawn(self, name, more, depths):
        if simpler := self._simpler.get(name):
            kind = name if name in _SIMPLER else "other"
            if self._draw.random() < _SIMPLER[kind][depths[kind]] and not self._extra(name, more):
                return self._drawn(simpler, more, depths)
            depths = depths | {kind: min(depths[kind] + 1, len(_SIMPLER[kind]) - 1)}
        if name not in self._choices or self._extra(name, more):
            return self._filled(self._draw.choice(more[name]), more, depths)
        choice = self._draw.choice(self._choices[name])
        self.used.add(choice)
        return self._filled(choice, more, depths)

    def _extra(self, name, more):
        return name in more and self._draw.random() < 0.5

    def _filled(self, text, more, depths):
        labels = {mark: str(next(self._labels)) for mark in sorted(set(re.findall(r"@\d", text)))}
        text = re.sub(r"@\d", lambda mark: labels[mark[0]], text)
        text = text.replace("^", str(depths["statement"]))
        once = {}

        def fill(slot):
            name, number, additions = slot.groups()
            inner = dict(more)
            for addition in additions.split("; ")[1:]:
                extended, choice = addition.split(": ")
                inner[extended] = [*inner.get(extended, ()), choice]
            if not number or slot[0] not in once:
                once[slot[0]] = self._drawn(name, inner, depths)
            return once[slot[0]]

        return _SLOT.sub(fill, text)
