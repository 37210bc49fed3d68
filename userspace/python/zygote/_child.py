# SPDX-License-Identifier: MIT
"""A call's side in the child. It travels there as bytecode, so nothing need be installed.

Every import here is paid for by every call, unless the template preloaded it. So annotations are
quoted, and cloudpickle is only loaded for a call that needs more than functions and closures.

After the bytecode, a message is a series of fields: a length of SIZE_BYTES, then the bytes.

    request    a marshalled context; the pickles of the function and the arguments
    reply      its kind; a traceback; a pickle
"""
import io
import marshal
import os
import sys
import types

TYPE_CHECKING = False
if TYPE_CHECKING:
    import pickle
    from typing import Any, BinaryIO, Callable, Optional
elif "functools" in sys.modules:
    import _pickle as pickle
else:
    # _pickle imports functools, which takes longer than an empty job, only for its partial.
    sys.modules["functools"] = __import__("_functools")
    try:
        import _pickle as pickle
    finally:
        del sys.modules["functools"]

CHANNEL = 3
SIZE_BYTES = 8
PROTOCOL = 5

# Kinds of reply. The last four say which part could not cross, and why in place of a pickle.
RETURNED = "returned"
RAISED = "raised"
FUNCTION = "function"
ARGUMENTS = "arguments"
RESULT = "result"
EXCEPTION = "exception"


def standard_library() -> str:
    return os.path.dirname(os.__file__)


def describe(error: BaseException) -> str:
    import traceback

    return "".join(traceback.format_exception_only(type(error), error)).strip()


def trace(error: BaseException) -> str:
    import traceback

    frames = error.__traceback__ and error.__traceback__.tb_next
    return "".join(traceback.format_exception(type(error), error, frames)).rstrip()


def new_function(code: types.CodeType, scope: "dict[str, Any]", *rest: "Any") -> object:
    scope["__builtins__"] = __builtins__
    return types.FunctionType(code, scope, *rest)


def fill_function(function: "Any", state: "tuple[dict[str, Any], dict[str, Any]]") -> None:
    vars(function).update(state[0])
    for name, value in state[1].items():
        if name == "__globals__":
            function.__globals__.update(value)
        elif name == "__closure__":
            fill_cells(function.__closure__ or (), value or ())
        elif name != "_cloudpickle_submodules":
            setattr(function, name, value)


def fill_cells(cells: "Any", sources: "Any") -> None:
    empty = types.CellType()
    for cell, source in zip(cells, sources):
        # An empty cell is ordered without a look at the other's contents.
        if source != empty:
            cell.cell_contents = source.cell_contents


def module_named(name: str) -> types.ModuleType:
    __import__(name)
    return sys.modules[name]


# What the pickles of cloudpickle 2 and 3 call to rebuild a function.
STAND_INS: "dict[str, Callable[..., object]]" = {
    "_builtin_type": lambda name: getattr(types, name),
    "_make_function": new_function,
    "_function_setstate": fill_function,
    "_make_cell": types.CellType,
    "_make_empty_cell": types.CellType,
    "subimport": module_named,
}


class Codec(pickle.Unpickler):
    """Unpickles the request, and pickles the reply."""

    def __init__(self, data: bytes, origin: str, use_stand_ins: bool) -> None:
        super().__init__(io.BytesIO(data))
        self.origin = origin
        self.stand_ins = STAND_INS if use_stand_ins else {}

    def cloudpickle(self) -> "Any":
        """The caller's copy: versions do not read each other's pickles."""
        if getattr(sys.modules.get("cloudpickle"), "__file__", None) == self.origin:
            return sys.modules["cloudpickle"]
        from importlib import machinery, util

        for name in [name for name in sys.modules if name.partition(".")[0] == "cloudpickle"]:
            del sys.modules[name]
        directory = os.path.dirname(os.path.dirname(self.origin))
        spec = machinery.PathFinder.find_spec("cloudpickle", [directory])
        if not spec or not spec.loader:
            raise ImportError(f"the child cannot read the caller's {self.origin}")
        module = sys.modules["cloudpickle"] = util.module_from_spec(spec)
        spec.loader.exec_module(module)
        return module

    def find_class(self, module: str, name: str) -> "Any":
        if module.partition(".")[0] == "cloudpickle":
            if name in self.stand_ins:
                return self.stand_ins[name]
            self.cloudpickle()
        return super().find_class(module, name)

    def dumps(self, value: object) -> bytes:
        try:
            return pickle.dumps(value, PROTOCOL)
        except Exception:
            pass
        data: bytes = self.cloudpickle().dumps(value, PROTOCOL)
        return data


def read_field(channel: "BinaryIO") -> bytes:
    return channel.read(int.from_bytes(channel.read(SIZE_BYTES), "little"))


def encode(text: str) -> bytes:
    return text.encode(errors="backslashreplace")


def adopt_path(path: "list[str]", their_library: str) -> None:
    """Another build's standard library would not fit this interpreter."""
    ours = {their_library + tail: standard_library() + tail for tail in ("", "/lib-dynload")}
    sys.path[:] = [ours.get(entry, entry) for entry in path]


def pack(codec: Codec, value: object, raised: "Optional[str]") -> "tuple[str, str, bytes]":
    try:
        return RAISED if raised else RETURNED, raised or "", codec.dumps(value)
    except Exception as error:
        reason = encode(f"cannot be pickled: {describe(error)}")
        return EXCEPTION if raised else RESULT, raised or trace(error), reason


def call(codec: Codec) -> "tuple[str, str, bytes]":
    part = FUNCTION
    try:
        function = codec.load()
        part = ARGUMENTS
        args, kwargs = codec.load()
    except Exception as error:
        return part, trace(error), encode(f"cannot be unpickled in the child: {describe(error)}")
    try:
        result = function(*args, **kwargs)
    except SystemExit:
        raise
    except BaseException as error:
        return pack(codec, error, trace(error))
    return pack(codec, result, None)


def main(channel: "BinaryIO") -> None:
    os.set_inheritable(CHANNEL, False)
    path, library, argv, origin, use_stand_ins = marshal.loads(read_field(channel))
    adopt_path(path, library)
    sys.argv[:] = argv
    pid = os.getpid()
    kind, traceback, data = call(Codec(read_field(channel), origin, use_stand_ins))
    # A call that forks returns twice.
    if os.getpid() != pid:
        return
    try:
        with open(CHANNEL, "wb") as reply:
            for field in encode(kind), encode(traceback), data:
                reply.write(len(field).to_bytes(SIZE_BYTES, "little"))
                reply.write(field)
    except ConnectionError:
        sys.exit(1)  # the caller has given the call up
