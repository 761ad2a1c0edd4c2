"""The public surface: each name with its parameters, each class with its members, each command with its options.

A part that ends in "!" must be given by a caller, or by a class that follows a protocol.
`python tests/formats/surface.py` adds what is new to surface.json, and so promises it for good.
"""

import dataclasses
import importlib
import inspect
import json
import pkgutil
from enum import Enum
from pathlib import Path

from typer.main import get_command

from rig.cli import app

FILE = Path(__file__).with_name("surface.json")
_PACKAGES = ("spectra", "drivers", "sim", "rig")


def _parameters(function):
    found = inspect.signature(function).parameters.values()
    return [
        p.name + ("!" if p.default is p.empty else "")
        for p in found
        if p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD)
    ]


def _is_ours(thing):
    return getattr(thing, "__module__", "").partition(".")[0] in _PACKAGES


def _class(name, kind):
    own = {
        key: value for base in reversed(kind.__mro__) if _is_ours(base) for key, value in vars(base).items()
    }
    declared = [key for base in kind.__mro__ if _is_ours(base) for key in inspect.get_annotations(base)]
    fields = getattr(kind, "model_fields", None)
    members = [
        key
        for key in dict.fromkeys([*own, *declared])
        if key[0] != "_" and not (fields and key.startswith("model_"))
    ]
    is_protocol = getattr(kind, "_is_protocol", False)
    yield f"{name}.*", sorted(member + ("!" if is_protocol else "") for member in members)
    if fields:
        yield (
            name,
            sorted(
                (field.alias or key) + ("!" if field.is_required() else "") for key, field in fields.items()
            ),
        )
    elif not (is_protocol or issubclass(kind, Enum)):
        built = "__init__" in own or dataclasses.is_dataclass(kind) or issubclass(kind, tuple)
        yield name, _parameters(kind) if built else []
    for member in members:
        if inspect.isroutine(method := getattr(kind, member, None)) and _is_ours(method):
            yield f"{name}.{member}", [part for part in _parameters(method) if part != "self!"]


def public_names():
    """Each name in an `__all__`, with what it stands for."""
    for package in _PACKAGES:
        for found in pkgutil.walk_packages(importlib.import_module(package).__path__, f"{package}."):
            source = Path(found.module_finder.find_spec(found.name).origin).read_text("utf-8")
            module = importlib.import_module(found.name) if "__all__" in source else None
            for name in getattr(module, "__all__", ()):
                yield f"{found.name}.{name}", getattr(module, name)


def surface():
    for name, thing in public_names():
        if inspect.isclass(thing) and _is_ours(thing):
            yield from _class(name, thing)
        else:
            yield name, _parameters(thing) if inspect.isfunction(thing) else []
    todo = [("rig", get_command(app))]
    for name, command in todo:
        todo += [
            (f"{name} {word}", sub)
            for word, sub in getattr(command, "commands", {}).items()
            if not sub.hidden
        ]
        options = [
            (flag, p.required) for p in command.params for flag in p.opts if flag[0] == "-" and not p.hidden
        ]
        yield name, [flag + ("!" if required else "") for flag, required in options]


def breaks(promised, now):
    """Each way in which a program that was written against `promised` could fail."""
    for name, parts in promised.items():
        if name not in now:
            yield f"{name} has gone"
            continue
        before, after = ([part.rstrip("!") for part in each] for each in (parts, now[name]))
        yield from (f"{name} has lost {part}" for part in before if part not in after)
        yield from (
            f"{name} needs {part[:-1]}" for part in now[name] if part[-1] == "!" and part not in parts
        )
        by_place = not (name.startswith("rig ") or name.endswith(".*") or before == sorted(before))
        if by_place and set(before) <= set(after) and after[: len(before)] != before:
            yield f"{name} has its parameters in another order"


if __name__ == "__main__":
    promised, now = json.loads(FILE.read_text()), dict(surface())
    if broken := list(breaks(promised, now)):
        raise SystemExit("\n".join(broken))
    lines = (f"{json.dumps(name)}: {json.dumps(parts)}" for name, parts in sorted(now.items()))
    FILE.write_text("{\n" + ",\n".join(lines) + "\n}\n")
