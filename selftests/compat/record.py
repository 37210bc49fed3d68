#!/usr/bin/python3
# SPDX-License-Identifier: MIT
"""Add what is new to the records: `make compat-record`. It changes and removes nothing."""
import subprocess
import sys

import commands
import conversation
import facts
import headers
import signatures
import stored
from facts import HEADING, HERE, RECORDS, TOP
from zygotetest import Daemon


def from_the_guest():
    return subprocess.check_output(
        [TOP / "scripts/vm", "--timeout", "600", "--", "env", "ZYGOTE_TEST_ENGINE=module",
         f"PYTHONPATH={HERE}", sys.executable, "-c", "from commands import *\n"
         "print(*json_fields(service_documents()), sep='\\n')"],
        stdin=subprocess.DEVNULL, text=True).splitlines()


INTERFACES = {
    "uapi": lambda: headers.uapi(64),
    "symbols": headers.symbols,
    "library": headers.library,
    "wire-structures": headers.wire,
    "options": commands.options,
    "json": lambda: commands.json_fields(commands.documents()),
    "python": signatures.package,
    "json-service": from_the_guest,
}


def append(name, lines):
    with (RECORDS / name).open("a") as file:
        file.write(("" if file.tell() else HEADING) + "".join(f"{line}\n" for line in lines))
    print(f"{name}: {len(lines)} lines added", flush=True)


def add_facts():
    for name, facts_of in INTERFACES.items():
        then, now = facts.recorded(name) if (RECORDS / name).exists() else [], facts_of()
        if sentences := facts.broken(then, now):
            yield from (f"{name}: {sentence}" for sentence in sentences)
        elif new := facts.grown(then, now):
            append(name, new)


def add_conversations():
    for scenario in conversation.scenarios():
        if not (RECORDS / "wire" / scenario).exists():
            with Daemon(conversation.CONFIG) as daemon:
                append(f"wire/{scenario}", conversation.make_record(scenario, daemon))


def add_keys():
    sample = stored.read(stored.SAMPLE)
    if complaint := stored.complaint(sample):
        yield f"{stored.SAMPLE.name}: {complaint}"
        return
    for kind, key in stored.missing_keys(sample):
        if grown := stored.with_key(sample, kind, key):
            stored.SAMPLE.write_text(sample := grown)
            print(f"{stored.SAMPLE.name}: '{key}' added to [{kind}]")
        else:
            yield f"{stored.SAMPLE.name}: found no value for '{key}' in [{kind}]; write one there"


add_conversations()
sys.exit("\n".join([*add_keys(), *add_facts()]) or None)
