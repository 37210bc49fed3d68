# SPDX-License-Identifier: MIT
"""Facts about the programs: their commands and options, and the fields of their JSON."""
import json
import re
import subprocess

import facts  # noqa: F401 (for sys.path)
from zygotetest import PREFIX, ZYGOTE, ZYGOTED, Daemon

KINDS = {dict: "object", list: "array", str: "string", bool: "boolean", int: "integer",
         float: "number"}

# Between them, these have each key of a batch's own, and give each field of a result.
BATCH = [
    {"id": "a", "template": "sh", "args": ["-c", "exit 3"], "cwd": "/", "env": {"A": "b"},
     "stdin": "/dev/null", "stdout": "/dev/null", "stderr": "/dev/null"},
    {"template": "sh", "args": ["-c", "exec sleep 1000"], "timeout": "10ms"},
    {"id": "cold", "template": "sh", "args": ["-c", ""], "wrap": "env"},
    {"id": "step", "template": "sh", "affinity": [8000]},
]


def help_of(*command):
    return subprocess.run([*command, "--help"], env={"ZYGOTE_SOCKET": "/dev/null/socket"},
                          stdin=subprocess.DEVNULL, capture_output=True, text=True)


def client_options(zygote):
    """The help comes from the tables that the parser reads."""
    listing = re.search(r"^Commands:\n(.*?)\n\n", help_of(zygote).stdout, re.DOTALL | re.MULTILINE)
    for command in re.findall(r"^  (\w[\w-]*) ", listing[1], re.MULTILINE):
        yield f"zygote {command}"
        for letter, name, value in re.findall(r"^  (?:(-\w), )?(--[\w-]+)( \S)?",
                                              help_of(zygote, command).stdout, re.MULTILINE):
            yield f"zygote {command} {name} = {'value' if value else 'flag'}"
            if letter:
                yield f"zygote {command} {letter} = {name}"


def daemon_options(zygoted):
    """Its help is prose, so the parser is asked. Only a flag refuses a value."""
    for name in sorted(set(re.findall(r"(?<!\S)--[\w-]+", help_of(zygoted).stdout))):
        if help_of(zygoted, name + "=1").returncode == 0:
            yield f"zygoted {name} = value"
        elif help_of(zygoted, name).returncode == 0:
            yield f"zygoted {name} = flag"


def options(zygote=ZYGOTE, zygoted=ZYGOTED):
    return [*client_options(zygote), *daemon_options(zygoted)]


def fields(name, value):
    """A field that is null shows only that it is there."""
    yield name
    if value is not None:
        yield f"{name} type = {KINDS[type(value)]}"
    if isinstance(value, dict):
        for key, member in value.items():
            yield from fields(f"{name}.{key}", member)
    elif isinstance(value, list):
        for item in value:
            yield from fields(name + "[]", item)


def json_fields(documents):
    return sorted({fact for name, value in documents for fact in fields(name, value)})


def ask(daemon, *args, status=0, **keywords):
    result = daemon.zygote(*args, text=True, **keywords)
    assert result.returncode == status, f"zygote {args}: {result.returncode}, {result.stderr}"
    return [json.loads(line) for line in result.stdout.splitlines()]


def documents():
    """Each is (name, what a command printed). A command that gets --json needs a line here."""
    with Daemon("[template sh]\nprogram = /bin/sh\n") as daemon:
        results = ask(daemon, "batch", status=1, input="\n".join(map(json.dumps, BATCH)))
        assert [each["exit"] for each in results if each["id"] == "a"] == [3], results
        [pid] = ask(daemon, "spawn", "sh", "-c", "exec sleep 1000")
        try:
            return [*(("batch", each) for each in results),
                    ("status", *ask(daemon, "status", "--json")),
                    *(("doctor", json.loads(line)) for line in
                      daemon.zygote("doctor", "--json", text=True).stdout.splitlines()),
                    ("ps", *ask(daemon, "ps", "--json"))]
        finally:
            ask(daemon, "kill", "-KILL", str(pid))
            daemon.zygote("wait", str(pid))


def service_documents():
    """These need the module."""
    config = (f"[template counter]\nprogram = {PREFIX}/examples/counter-service\n"
              "[service counter]\ntemplate = counter\nargs = counter\nactions = count\n"
              "attach-timeout = 2m\n")
    with Daemon(config) as daemon:
        return [(f"service {verb}", *ask(daemon, "service", "--json", "--timeout=0", verb, *rest))
                for verb, *rest in map(str.split, [
                    "wait", "start counter", "ping counter", "call counter 1 i64:2", "list",
                    "restart counter", "status", "stop counter"])]
