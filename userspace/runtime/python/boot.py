# SPDX-License-Identifier: MIT
# What zygote-python has the interpreter run: boot.py MODE ARG...
# Every version of Python must get as far as saying that it will not do, so the syntax is old.
import os
import sys

at_start = set(sys.modules)
here = os.path.dirname(__file__)
version = tuple(sys.version_info[:2])

if version < (3, 9):
    sys.exit("%s is Python %d.%d, and a template needs 3.9 or later"
             % (sys.executable, version[0], version[1]))
if sys.implementation.name != "cpython":
    sys.exit("%s is %s, and a template needs CPython" % (sys.executable, sys.implementation.name))
if "t" in sys.abiflags:
    sys.exit("%s is free-threaded, and cannot load a stable-ABI extension; use a build with the GIL"
             % sys.executable)

if not getattr(sys.flags, "safe_path", False):
    del sys.path[0]
sys.path.insert(0, here)
writes_bytecode, sys.dont_write_bytecode = not sys.dont_write_bytecode, True
part = {"serve": "template", "exec": "tool"}.get(sys.argv[1], "learn")
start = __import__("_zygote." + part, fromlist=["start"]).start
sys.dont_write_bytecode = not writes_bytecode
del sys.path[0]

for name in list(sys.path_importer_cache):
    if name == here or name.startswith(here + "/"):
        del sys.path_importer_cache[name]
# Up to 3.9, a second import of atexit would lose the handlers of the first.
for name in set(sys.modules) - at_start - ({"atexit"} if version < (3, 10) else set()):
    del sys.modules[name]

# The interpreter calls this hook with no frame left, and it does not return.
sys.excepthook = start(sys.argv[1], sys.argv[2], sys.argv[3:], sys.excepthook)
raise Exception
