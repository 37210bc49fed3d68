# SPDX-License-Identifier: MIT
"""The stored configurations, and finding the keys that the sample lacks."""
import re
import subprocess
import tempfile

from facts import RECORDS, TOP
from zygotetest import ZYGOTED

SAMPLE = RECORDS / "config/every-key.conf"
# For each kind of section, the least that opens.
SECTIONS = {
    "daemon": "[daemon]\n",
    "system": "[system]\n",
    "template": "[template {name}]\nprogram = /bin/true\n",
    "policy": "[policy {name}]\npeer-user = 0\n",
    "service": "[service {name}]\ntemplate = program\n",
}
LIKELY_VALUES = "yes", "100", "10s", "64M", "/tmp/zygote-sample", "127.0.0.1:9100", "root"


def complaint(text):
    """Why `zygoted --check` refuses this configuration, or None."""
    with tempfile.NamedTemporaryFile(dir="/tmp", suffix=".conf") as file:
        file.write(text.encode())
        file.flush()
        result = subprocess.run([ZYGOTED, "--check", "--config", file.name],
                                stdin=subprocess.DEVNULL, capture_output=True, text=True)
    return result.stderr or f"status {result.returncode}" if result.returncode else None


def read(path):
    return path.read_bytes().decode()


def keys_in(text):
    """As (kind of section, key)."""
    parts = re.split(r"^\[(\w+).*", text, flags=re.MULTILINE)[1:]
    return {(kind, key) for kind, body in zip(parts[::2], parts[1::2])
            for key in re.findall(r"^([\w-]+) *=", body, re.MULTILINE)}


def words_of_tables():
    """The first string in each row of the tables of keys, and of the options of a job."""
    paths = [*TOP.glob("userspace/daemon/*.c"), TOP / "userspace/lib/client/options.c"]
    tables = re.findall(r"struct (?:setting|job_option) \w+\[\] = \{(.*?)^\};",
                        "".join(path.read_text() for path in paths), re.DOTALL | re.MULTILINE)
    return sorted(set(re.findall(r'^\t\{[^"\n]*"([\w-]+)"', "".join(tables), re.MULTILINE)))


def missing_keys(sample):
    """The daemon says which section knows which word."""
    present = keys_in(sample)
    return [(kind, key) for key in words_of_tables() for kind in SECTIONS
            if (kind, key) not in present and "unknown key" not in
            (complaint(SECTIONS[kind].format(name="probe") + f"{key} = 1\n") or "")]


def with_key(sample, kind, key):
    """The sample with this key and a value that opens, or None."""
    for value in LIKELY_VALUES:
        line = f"{key} = {value}\n"
        if "{name}" in SECTIONS[kind]:
            grown = f"{sample}\n{SECTIONS[kind].format(name=key)}{line}"
        else:
            grown = sample.replace(SECTIONS[kind], SECTIONS[kind] + line, 1)
        if not complaint(grown):
            return grown
    return None
