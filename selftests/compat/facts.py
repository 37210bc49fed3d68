# SPDX-License-Identifier: MIT
"""An interface as a list of facts, one a line, and whether today's still bear out recorded ones.

    NAME            it exists
    NAME = TEXT     and is exactly this
    NAME >= N       is at least this; likewise <=
    NAME has N      has at least these bits
"""
import operator
import re
import sys
from pathlib import Path

HERE = Path(__file__).resolve().parent
sys.path.insert(0, str(HERE.parent / "lib"))

TOP = Path((HERE / "source-tree").read_text().rstrip("\n"))
RECORDS = TOP / "selftests/compat/records"
HEADING = "# SPDX-License-Identifier: MIT\n"

_HOLDS = {
    None: operator.eq,
    "=": operator.eq,
    ">=": lambda now, then: int(now) >= int(then),
    "<=": lambda now, then: int(now) <= int(then),
    "has": lambda now, then: not int(then, 0) & ~int(now, 0),
}


def _parse(fact):
    return re.fullmatch(r"(.+?)(?: (=|>=|<=|has) (.*))?", fact).groups()


def lines_of(path):
    return [line for line in path.read_text().splitlines() if line and not line.startswith("#")]


def recorded(name):
    return lines_of(RECORDS / name)


def broken(then, now):
    """A sentence for each fact of `then` that `now` does not bear out."""
    today = {_parse(fact)[0]: fact for fact in now}
    sentences = []
    for fact in then:
        name, relation, value = _parse(fact)
        if name not in today:
            sentences.append(f"gone: {fact}")
            continue
        _, relation_now, value_now = _parse(today[name])
        if relation_now != relation or not _HOLDS[relation](value_now, value):
            sentences.append(f"changed: {fact}; now {today[name]}")
    return sentences


def grown(then, now):
    """What to append to `then`. A bound that has moved is appended too: both hold from then on."""
    known = set(then)
    return [fact for fact in dict.fromkeys(now) if fact not in known]


def assert_kept(name, now):
    then = recorded(name)
    assert then, f"nothing is recorded in {name}"
    sentences = broken(then, now)
    assert not sentences, "\n".join([f"records/{name} no longer holds:", *sentences])
    if new := grown(then, now):
        print(f"# {name}: {len(new)} new; `make compat-record` adds them")
