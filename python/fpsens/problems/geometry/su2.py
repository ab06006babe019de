"""Read SU2's native mesh format."""

from __future__ import annotations

import re
from typing import NoReturn

import numpy as np

from ...files.text import block_of_numbers, number
from .assembly import MeshFile, check_count, refuse, refuse_3d

_CORNERS = {3: 2, 5: 3, 9: 4}  # by VTK's element type
_KEYWORD = re.compile(r"\s*([A-Za-z_]+)\s*=\s*(.*)")


def read_su2(text: str, source: str) -> MeshFile:
    return _Reader(text, source).read()


class _Reader:
    def __init__(self, text: str, source: str) -> None:
        self.source = source
        lines = [line.partition("%")[0].strip() for line in text.split("\n")]
        self.numbers = [count for count, line in enumerate(lines, 1) if line]
        self.lines = [line for line in lines if line]
        self.next = 0

    def read(self) -> MeshFile:
        points = cells = markers = None
        boundaries: dict[str, np.ndarray] = {}
        name, seen, offset = "", 0, 0.0
        while self.next < len(self.lines):
            match = _KEYWORD.match(self.lines[self.next])
            self.next += 1
            if not match:
                if points is not None and cells is not None and seen == markers:
                    break  # free-form deformation boxes and the like
                if points is None and cells is None and markers is None:
                    continue
                self.refuse_line(self.next - 1, "follows a list that its count says is complete")
            key, value = match[1].upper(), match[2]
            if key == "NDIME" and self.count(value, "dimensions") != 2:
                refuse_3d(self.source, f"NDIME= {value:.20}")
            elif key == "NZONE" and self.count(value, "zones") > 1:
                refuse(
                    self.source, "it has several zones", "Save the zone around the airfoil alone"
                )
            elif key == "AOA_OFFSET":
                offset = self.angle(value)
            elif key == "NPOIN":
                points = self.points(self.count(value, "nodes"))
            elif key == "NELEM":
                cells = self.elements(self.count(value, "cells"), "cells", (5, 9))
            elif key == "NMARK":
                markers = self.count(value, "markers")
            elif key == "MARKER_TAG":
                name = value.strip("\"'")
            elif key == "MARKER_ELEMS":
                (edges,) = self.elements(self.count(value, "edges"), f"edges of {name!r}", (3,))
                boundaries[name] = np.vstack([boundaries.get(name, edges[:0]), edges])
                seen += 1
        if points is None or cells is None or markers is None or seen < markers:
            lacks = "NPOIN" if points is None else "NELEM" if cells is None else "NMARK"
            part = f"no {lacks} section"
            if points is not None and cells is not None and markers:
                part = f"only {seen} of its {markers} markers"
            cause = f"it has {part}, so it is truncated or incomplete"
            refuse(self.source, cause, "Export the mesh again, with its boundaries marked")
        added = f"Added the mesh's AOA_OFFSET of {offset:g} degrees to alpha, as SU2 does."
        notes = [added] if offset else []
        return MeshFile(points, cells[0], cells[1], boundaries, notes, alpha_offset=offset)

    def angle(self, value: str) -> float:
        degrees = number(value)
        if degrees is None or abs(degrees) > 360:
            self.refuse_line(self.next - 1, "should give an offset of the angle in degrees")
        return degrees

    def refuse_line(self, index: int, cause: str) -> NoReturn:
        ending = ", and the file seems truncated there" if index == len(self.lines) - 1 else ""
        line = f"line {self.numbers[index]} ({self.lines[index]!r:.60})"
        refuse(self.source, f"{line} {cause}{ending}", "Mend that line, or export the mesh again")

    def count(self, value: str, what: str) -> int:
        match = re.match(r"([0-9]{1,30})(\s|$)", value)
        if not match:
            self.refuse_line(self.next - 1, f"should give the number of {what}")
        return check_count(self.source, int(match[1]), what)

    def take(self, count: int, what: str) -> list[str]:
        lines = self.lines[self.next : self.next + count]
        if len(lines) < count:
            refuse(self.source, f"it is truncated: it ends before the last of {count:,} {what}")
        self.next += count
        return lines

    def points(self, count: int) -> np.ndarray:
        start = self.next
        return block_of_numbers(
            self.take(count, "nodes"),
            2,
            lambda row: self.refuse_line(start + row, "should give the x and y of a node"),
        )

    def elements(self, count: int, what: str, kinds: tuple[int, ...]) -> list[np.ndarray]:
        """The corners of the elements of each kind."""
        start = self.next
        lines = self.take(count, what)

        def integers(rows: np.ndarray, columns: int) -> np.ndarray:
            def complain(row: int) -> NoReturn:
                self.refuse_line(start + rows[row], f"should give one of the {what}")

            block = block_of_numbers([lines[row] for row in rows.tolist()], columns, complain)
            whole = ((block == np.rint(block)) & (abs(block) < 2**53)).all(axis=1)
            if not whole.all():
                complain(int(np.argmin(whole)))
            return block.astype(np.int64)

        types = integers(np.arange(count), 1)[:, 0]
        if np.isin(types, (10, 12, 13, 14)).any():
            refuse_3d(self.source, "it has volume cells")
        if not (known := np.isin(types, kinds)).all():
            self.refuse_line(start + int(np.argmin(known)), f"should give one of the {what}")
        return [integers(np.flatnonzero(types == k), 1 + _CORNERS[k])[:, 1:] for k in kinds]
