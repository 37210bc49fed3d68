# SPDX-License-Identifier: MIT
"""Generators that the system seeded are seeded anew for each job. Those given a seed keep it.

A state does not tell where it came from, so the seeding is watched while the preload runs.
"""
from __future__ import annotations

import gc
import sys

from .observe import put_back

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any


class Standard:
    """Module random. Its seed(), getstate() and setstate() all touch `gauss_next`."""

    def __init__(self, random: Any) -> None:
        self.random = random
        self.base = random.Random.__base__
        self.unseeded: dict[int, Any] = {}
        self.unseeded_states: set[object] = set()
        self.state = None

    def start(self) -> None:
        if not self.state:
            self.unseeded[id(self.random._inst)] = self.random._inst
        self.state = None
        self.random.Random.gauss_next = property(self.on_get, self.on_set)

    def on_get(self, generator: Any) -> object:
        if sys._getframe(1).f_code.co_name == "getstate" and id(generator) in self.unseeded:
            self.unseeded_states.add(self.base.getstate(generator))
        return vars(generator).get("gauss_next")

    def on_set(self, generator: Any, value: object) -> None:
        vars(generator)["gauss_next"] = value
        caller = sys._getframe(1)
        if caller.f_code.co_name == "seed":
            unseeded = caller.f_locals.get("a") is None
        elif caller.f_code.co_name == "setstate":
            unseeded = tuple(caller.f_locals["state"][1]) in self.unseeded_states
        else:
            return
        self.unseeded.pop(id(generator), None)
        if unseeded:
            self.unseeded[id(generator)] = generator

    def stop(self) -> None:
        del self.random.Random.gauss_next
        if not self.unseeded.pop(id(self.random._inst), None):
            self.state = self.random._inst.getstate()

    def after_fork(self) -> None:
        """The module's own hook has just seeded its global generator."""
        if self.state:
            self.random._inst.setstate(self.state)
        for generator in self.unseeded.values():
            self.random.Random.seed(generator)


class NumpyEntropy:
    """numpy's generators keep the number that they were seeded with; note the system's."""

    def __init__(self, module: Any) -> None:
        self.module = module
        self.real: Callable[[int], int] = module.randbits
        self.drawn: set[int] = set()
        self.unseeded: list[Any] = []

    def start(self) -> None:
        self.drawn.update(generator._seed_seq.entropy for generator in self.unseeded)
        self.module.randbits = self.draw

    def draw(self, bits: int) -> int:
        self.drawn.add(number := self.real(bits))
        return number

    def is_unseeded(self, generator: Any) -> bool:
        entropy = getattr(generator._seed_seq, "entropy", None)
        return isinstance(entropy, int) and entropy in self.drawn

    def stop(self) -> None:
        self.module.randbits = self.real
        legacy = getattr(sys.modules.get("numpy.random.mtrand"), "_rand", None)
        # A parent template's objects are frozen, and so not among the collector's.
        self.unseeded = [each for each in self.unseeded + gc.get_objects()
                         if issubclass(type(each), self.module.BitGenerator)
                         and each is not getattr(legacy, "_bit_generator", None)
                         and self.is_unseeded(each)]

    def after_fork(self) -> None:
        for generator in self.unseeded:
            # In place: a Generator points into it. This renews what spawn() derives from, too.
            generator.__init__()


class NumpyGlobal:
    """numpy.random's functions, which forget that number."""

    def __init__(self, module: Any) -> None:
        self.module, self.generator = module, module._rand
        self.unseeded: bool | None = None
        self.unseeded_keys: set[bytes] = set()
        self.real = {name: getattr(module, name) for name in ("seed", "get_state", "set_state")}
        self.stand_ins = {name: getattr(self, name) for name in self.real}
        self.watching = False

    def start(self) -> None:
        self.watching = True
        vars(self.module).update(self.stand_ins)

    def key(self) -> bytes:
        state = self.real["get_state"](legacy=False)["state"]
        return bytes(state["key"]) if "key" in state else repr(state).encode()

    def is_unseeded(self) -> bool:
        if self.unseeded is None:
            return self.generator._bit_generator._seed_seq is not None
        return self.unseeded

    def seed(self, seed: object = None) -> None:
        self.real["seed"](seed)
        self.unseeded = seed is None

    def get_state(self, *args: object, **options: object) -> object:
        if self.watching and self.is_unseeded():
            self.unseeded_keys.add(self.key())
        return self.real["get_state"](*args, **options)

    def set_state(self, state: object) -> None:
        self.real["set_state"](state)
        self.unseeded = self.key() in self.unseeded_keys

    def stop(self) -> None:
        self.watching = False
        self.unseeded = self.is_unseeded()
        put_back(self.stand_ins, self.real)

    def after_fork(self) -> None:
        if self.is_unseeded():
            self.generator.seed()


# By module: its watcher, and a name without which the module is not the one that is meant.
WATCHERS: dict[str, tuple[Callable[[Any], Standard | NumpyEntropy | NumpyGlobal], str]] = {
    "random": (Standard, "_inst"),
    "numpy.random.bit_generator": (NumpyEntropy, "randbits"),
    "numpy.random.mtrand": (NumpyGlobal, "_rand"),
}


class Randomness:
    def __init__(self) -> None:
        self.watchers: dict[str, Standard | NumpyEntropy | NumpyGlobal] = {}

    def watch(self, name: str, module: Any) -> None:
        """In a child template, a watcher goes on from what it knew in the parent."""
        make, needs = WATCHERS[name]
        if name not in self.watchers and hasattr(module, needs):
            self.watchers[name] = make(module)
        if name in self.watchers:
            self.watchers[name].start()

    def hooks(self) -> dict[str, Callable[[Any], None]]:
        def hook(name: str) -> Callable[[Any], None]:
            return lambda module: self.watch(name, module)

        return {name: hook(name) for name in WATCHERS}

    def stop(self) -> None:
        for watcher in self.watchers.values():
            watcher.stop()

    def after_fork(self) -> None:
        for watcher in self.watchers.values():
            watcher.after_fork()
