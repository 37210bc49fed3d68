# SPDX-License-Identifier: MIT
"""Facts about the Python package: its names, signatures, base classes and attributes."""
import importlib
import inspect
import sys

import facts  # noqa: F401 (for sys.path)
from zygotetest import PREFIX

MODULES = "zygote", "zygote.channel", "zygote.channel.registry", "zygote.dask"
SPECIAL = "__init__", "__new__", "__enter__", "__exit__", "__call__", "__len__", "__iter__"


def is_ours(thing):
    return (getattr(thing, "__module__", None) or "").partition(".")[0] == "zygote"


def of_function(name, function):
    """A parameter may be added if it has a default, and one that is there may get a default."""
    required = 0
    for position, parameter in enumerate(inspect.signature(function).parameters.values()):
        label = f"{name}({parameter.name})"
        if parameter.kind is parameter.VAR_POSITIONAL:
            yield f"{name}(*) position = {position}"
        elif parameter.kind is parameter.VAR_KEYWORD:
            yield f"{name}(**)"
        else:
            if parameter.kind is not parameter.POSITIONAL_ONLY:
                yield f"{label} keyword"
            if parameter.kind is not parameter.KEYWORD_ONLY:
                yield f"{label} position = {position}"
            if parameter.default is parameter.empty:
                required += 1
            else:
                yield f"{label} default = {parameter.default!r}"
    yield f"{name} required <= {required}"


def of_class(name, cls):
    """What comes from a base class that is not ours is that class's promise."""
    for base in cls.__mro__[1:]:
        if not base.__name__.startswith("_") and base.__name__ not in ("object", "Generic"):
            yield f"{name} derives from {base.__name__}"
    members = {}
    for owner in filter(is_ours, reversed(cls.__mro__)):
        members |= dict.fromkeys(vars(owner).get("__annotations__", ())) | dict(vars(owner))
    for key, member in sorted(members.items()):
        if key in SPECIAL or not key.startswith("_"):
            yield f"{name}.{key}"
            if inspect.isfunction(function := getattr(member, "__func__", member)):
                yield from of_function(f"{name}.{key}", function)


def of_module(module):
    names = getattr(module, "__all__", None) or [
        key for key, thing in vars(module).items()
        if not key.startswith("_") and getattr(thing, "__module__", None) == module.__name__]
    for key in names:
        name, thing = f"{module.__name__}.{key}", getattr(module, key)
        yield f"{name} = {thing}" if isinstance(thing, int) else name
        if is_ours(thing) and inspect.isclass(thing):
            yield from of_class(name, thing)
        elif is_ours(thing) and inspect.isfunction(thing):
            yield from of_function(name, thing)


def package():
    sys.path.insert(0, PREFIX + "/lib/python")
    return [fact for name in MODULES for fact in of_module(importlib.import_module(name))]
