"""Decide which boundaries of a mesh are walls and which are far field."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from ...errors import InputError
from ...problem import Array
from .mesh import Indices, bodies, chains, place

Names = str | int | Sequence[str | int] | None

_WALL_NAME = re.compile(r"wall|foil|wing|body|naca|profile|blade|flap|slat|solid")
_FAR_NAME = re.compile(r"far|free.?stream|in.?(let|flow)|out.?(let|flow)|infinity")
_OTHER_NAME = re.compile(r"sym|periodic|cyclic|ground|interface|engine|jet|exhaust")
_CLEARANCE = 3.0  # body lengths, within which an unnamed outer boundary may well be a tunnel


class Roles(NamedTuple):
    """The boundaries that the user names."""

    walls: Names = None
    far_field: Names = None
    forces_on: Names = None


def split_boundary(
    points: Array,
    edges: Indices,
    named: dict[str, Indices],
    numbers: dict[str, str],
    source: str,
    roles: Roles,
) -> tuple[Indices, Indices, Indices, list[str]]:
    """The edges of the walls whose forces count, of the others, and of the far field; and notes.

    The user's word comes first, then a telling name, then a layout that allows one reading.
    """
    boundary, (walls, far_field, forces_on) = (
        _Boundary(points, edges, named, numbers, source),
        roles,
    )
    counted = boundary.find(forces_on, "forces_on")
    if forces_on is not None and not counted:
        raise boundary.error("forces_on names no wall")
    is_wall = dict.fromkeys([*boundary.find(walls, "walls"), *counted], True)
    for name in boundary.find(far_field, "far_field"):
        if is_wall.setdefault(name, False):
            raise boundary.error(f"{name!r} is given both as a wall and as far field")
    notes = []
    for name, members in boundary.groups.items():
        if name in is_wall or boundary.covered(is_wall)[members].all():
            continue
        role = boundary.role_by_name(name, tunnel=bool(counted))
        if role is None:
            role = boundary.role_by_layout(name, walls_given=walls is not None)
            kind = "a wall: the mesh surrounds it" if role else "far field: it surrounds the mesh"
            notes.append(f"Took boundary {name!r} as {kind}.")
        elif role and walls is not None:
            notes.append(f"Took boundary {name!r} as a wall too, by its name.")
        is_wall[name] = role
    wall = boundary.covered(name for name, role in is_wall.items() if role)
    far = boundary.covered(name for name, role in is_wall.items() if not role)
    if (wall & far).any():
        raise boundary.error("some edges belong both to a wall and to the far field")
    if not wall.any() or not far.any():
        raise boundary.error(f"it would have no {'far field' if wall.any() else 'wall'}")
    if boundary.inner[far].all():
        raise boundary.error("its far field would lie inside its walls")
    loaded = boundary.covered(counted) if counted else wall
    if not counted and boundary.inner[wall].any() and not boundary.inner[wall].all():
        loaded = wall & boundary.inner
        notes.append(
            "The forces leave out the walls of the outer boundary, as in a wind tunnel. "
            "To choose the walls that count, use forces_on=[...] or --forces-on."
        )
    return edges[loaded], edges[wall & ~loaded], edges[far], notes


class _Boundary:
    """The boundary edges of a mesh, in the groups that its file names."""

    def __init__(
        self,
        points: Array,
        edges: Indices,
        named: dict[str, Indices],
        numbers: dict[str, str],
        source: str,
    ) -> None:
        self.points, self.edges, self.numbers, self.source = points, edges, numbers, source
        self.inner = np.isin(edges[:, 0], np.concatenate([[-1], *bodies(points, edges)]))
        self.groups: dict[str, np.ndarray] = {}
        for name, pairs in named.items():
            members = np.flatnonzero(np.isin(self._keys(edges), self._keys(pairs)))
            if len(members):  # others are lines inside the mesh, such as a wake
                self.groups[name] = members
        for count, run in enumerate(chains(edges[~self.covered(self.groups)]), 1):
            self.groups[f"unnamed-{count}"] = np.flatnonzero(np.isin(edges[:, 0], run[:-1]))
        self._refuse_seams()

    def _keys(self, pairs: Indices) -> np.ndarray:
        low, high = np.sort(pairs, axis=1).astype(np.int64).T
        return low * len(self.points) + high

    def _refuse_seams(self) -> None:
        """Blocks that were never joined would look like thin walls in the flow."""
        unnamed = self.covered(name for name in self.groups if name.startswith("unnamed-"))
        middles = self.points[self.edges[unnamed]].mean(axis=1)
        places, counts = np.unique(middles, axis=0, return_counts=True)
        if (counts > 1).any():
            raise InputError(
                f"Cannot use the mesh {self.source}: it has a seam of duplicate nodes near "
                f"{place(places[np.argmax(counts)])}. Merge them in the mesh generator."
            )

    def covered(self, names: Iterable[str]) -> np.ndarray:
        mask = np.zeros(len(self.edges), dtype=bool)
        for name in names:
            mask[self.groups[name]] = True
        return mask

    def find(self, wanted: Names, option: str) -> list[str]:
        """The groups that the user names, in any case, or by number."""
        if wanted is None:
            return []
        if isinstance(wanted, str) and "," in wanted and wanted not in self.groups:
            wanted = wanted.split(",")
        several = isinstance(wanted, Iterable) and not isinstance(wanted, str)
        found = []
        for text in map(str, wanted if several else [wanted]):  # type: ignore[arg-type]
            text = text if text in self.groups else self.numbers.get(text.strip(), text.strip())
            alike = [name for name in self.groups if name.casefold() == text.casefold()]
            if not alike:
                raise self.error(f"it has no boundary {text!r:.60}, which {option} names")
            found += [text] if text in alike else alike
        return found

    def role_by_name(self, name: str, *, tunnel: bool) -> bool | None:
        """True for a wall, False for far field, None if the name does not tell."""
        wall, far = (bool(pattern.search(name.lower())) for pattern in (_WALL_NAME, _FAR_NAME))
        if wall == far:
            return None
        inner = self.inner[self.groups[name]]
        if wall and self.inner.any() and not (inner.all() or tunnel):
            raise self.error(
                f"{name!r} is named like a wall but lies on the outer boundary. If this is a "
                f"tunnel, name the body in forces_on or --forces-on"
            )
        if far and inner.any():
            raise self.error(f"{name!r} is named like far field but lies on a body")
        return wall

    def role_by_layout(self, name: str, *, walls_given: bool) -> bool:
        inner = self.inner[self.groups[name]]
        if name.startswith("unnamed-") and inner.all() and len(inner) < self.inner.sum():
            raise self.error(f"{name!r} may be a wall, or a hole where cells are missing")
        if not _OTHER_NAME.search(name.lower()):
            if inner.all():
                return True
            whole = len(inner) == np.sum(~self.inner)
            if not inner.any() and (walls_given or (whole and self._is_distant())):
                return False
        raise self.error(f"it is not clear whether {name!r} is a wall or far field")

    def _is_distant(self) -> bool:
        if not self.inner.any():
            return False
        body, outer = (self.points[self.edges[mask, 0]] for mask in (self.inner, ~self.inner))
        distance = np.linalg.norm(outer - body.mean(axis=0), axis=1).min()
        return bool(distance > _CLEARANCE * np.ptp(body[:, 0]))

    def error(self, cause: str) -> InputError:
        lines = []
        for name, members in list(self.groups.items())[:40]:
            nodes = self.points[self.edges[members].ravel()]
            box = f"{place(nodes.min(axis=0))} to {place(nodes.max(axis=0))}"
            lines.append(f"  {name!r}: {len(members)} edges, within {box}\n")
        return InputError(
            f"Cannot use the mesh {self.source}: {cause}. Its boundaries are\n{''.join(lines)}"
            f"Say which is which with walls=[...] and far_field=[...], "
            f"or --walls and --far-field on the command line."
        )
