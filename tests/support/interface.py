"""A listing of the public interface: names, members, signatures, and the commands' flags."""

import argparse
import dataclasses
import inspect
import typing
from contextlib import suppress
from importlib import import_module
from unittest import mock

import fpsens
from fpsens.cli import main
from fpsens.problems import Airfoil, Bratu, Conductivity, Potential

MODULES = (
    "fpsens",
    "fpsens.problems",
    "fpsens.report",
    "fpsens.interop.jax",
    "fpsens.interop.openmdao",
)
# Other classes between these and the public ones may come and go.
_OUTSIDE_BASES = ("Exception", "ValueError", "RuntimeError", "ExplicitComponent")


def listing():
    """For each name, what programs may rely on."""
    found = {}
    for module in map(import_module, MODULES):
        for name in module.__all__:
            found |= _described(f"{module.__name__}.{name}", getattr(module, name))
    for name, instance in _instances().items():
        members = (*dir(instance), *(instance if isinstance(instance, dict) else ()))
        ours = {m for m in members if not m.startswith("_")} - set(dir(dict))
        found[f"members of {name}"] = {"members": sorted(ours)}
    return found | _commands(_parser())


def _described(name, thing):
    if not inspect.isclass(thing):
        return {name: _signature(thing) if callable(thing) else {}}
    ours = [base for base in thing.__mro__ if base.__module__.startswith("fpsens")]
    bases = {base.__name__ for base in thing.__mro__[1:]}
    found = {name: {"bases": sorted(bases & {*fpsens.__all__, *_OUTSIDE_BASES})}}
    for member in sorted({member for base in ours for member in vars(base)}):
        if not member.startswith("_") or member in ("__init__", "__call__"):
            value = getattr(thing, member)
            found[f"{name}.{member}"] = _signature(value) if inspect.isroutine(value) else {}
    if dataclasses.is_dataclass(thing):
        fields = (field.name for field in dataclasses.fields(thing))
        found |= {f"{name}.{field}": {} for field in fields if not field.startswith("_")}
    return found


def _signature(function):
    """``positional`` in their order; ``defaults`` and ``required`` by name."""
    parameters = [
        parameter
        for parameter in inspect.signature(function).parameters.values()
        if not parameter.name.startswith("_")
    ]
    named = [p for p in parameters if p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD)]
    keywords = [p.name for p in named if p.kind != p.POSITIONAL_ONLY]
    for parameter in parameters:
        if parameter.kind == parameter.VAR_KEYWORD:
            keywords += ["**", *_unpacked(function, parameter)]
    return {
        "positional": [p.name for p in named if p.kind != p.KEYWORD_ONLY],
        "keywords": keywords,
        "required": [p.name for p in named if p.default is p.empty],
        "defaults": [f"{p.name}={p.default!r}" for p in named if p.default is not p.empty],
    }


def _unpacked(function, parameter):
    """The keys of ``**options: Unpack[...]``."""
    with suppress(IndexError, NameError):
        annotation = eval(str(parameter.annotation), inspect.unwrap(function).__globals__)
        return typing.get_args(annotation)[0].__annotations__
    return ()


def _instances():
    """Objects whose members are set when they are made."""
    bratu = Bratu(4, wall="top")
    x = bratu.x0 / 2
    report = fpsens.check(bratu, x)
    return {
        "an Airfoil": Airfoil(cells=32),
        "a Bratu": bratu,
        "a Conductivity": Conductivity(8),
        "a Potential": Potential(8),
        "a ReducedFunction": fpsens.ReducedFunction(bratu),
        "a ConvergenceError": fpsens.ConvergenceError("text"),
        "a report of check": report,
        "a finding of check": report.findings[0],
        "a result of minimize": fpsens.minimize(bratu, x, max_iter=0),
    }


def _parser():
    parsers = []

    def keep(parser, *_):
        parsers.append(parser)
        raise SystemExit

    with mock.patch.object(argparse.ArgumentParser, "parse_args", keep), suppress(SystemExit):
        main([])
    return parsers[0]


def _commands(parser, command="fpsens"):
    found, positional, required = {}, [], []
    for action in parser._actions:
        names = action.option_strings or [f"argument {len(positional) + 1}"]
        positional += [] if action.option_strings else names
        required += names[:1] * (action.required and action.nargs != "*")
        if isinstance(action, argparse._SubParsersAction):
            for name, below in action.choices.items():
                found |= _commands(below, f"{command} {name}")
        elif "--help" not in names:
            facts = {"values": _counts(action.nargs), "choices": sorted(action.choices or ())}
            found |= {f"$ {command} {name}": facts for name in names}
    return {f"$ {command}": {"required": required}} | found


def _counts(nargs):
    """How many values may follow a flag; 9 stands for many."""
    return {None: [1], "?": [0, 1], "*": [0, 1, 9], "+": [1, 9]}.get(nargs, [nargs])


def broken(released, present):
    """What no longer holds of a listing. Additions break nothing."""
    for name, facts in released.items():
        if name not in present:
            yield f"{name} is gone"
            continue
        for kind, then in facts.items():
            now = present[name].get(kind, [])
            if kind == "positional":
                kept = now[: len(then)] == then
            elif kind == "required":
                kept = set(now) <= set(then)
            elif kind == "choices":
                kept = not now or (then and set(then) <= set(now))
            else:
                kept = set(then) <= set(now)
            if not kept:
                yield f"{name}: {kind} were {then} and are {now}"
