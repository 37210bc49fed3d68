# SPDX-License-Identifier: MIT
"""The pages of the manual, and the blocks of code in them."""
import grp
import pwd
import re
import textwrap
from pathlib import Path
from typing import NamedTuple

TOP = Path(Path(__file__).with_name("source-tree").read_text().rstrip("\n"))
PAGES = {path.stem: path.read_text() for path in sorted(TOP.glob("Documentation/*.rst"))}
PAGES["README"] = (TOP / "README.md").read_text()

SECTION = r"^(?P<title>\S.*)\n=+\n"
RST_BLOCK = (r"^(?P<indent> *)(?:\.\. code:: (?P<language>\w+)|.*::)\n\n"
             r"(?P<text>(?:(?P=indent) +.*\n|\n)+)")
MARKDOWN_BLOCK = r"^```(?P<language>\w*)\n(?P<text>(?:.*\n)*?)```"


class Block(NamedTuple):
    page: str
    section: str
    language: str  # "" for a plain literal block
    text: str

    @property
    def file(self):
        """The name in the comment that it starts with, or None."""
        match = re.match(r"(?:#|/\*) (\w+\.(?:c|py))\b", self.text)
        return match and match[1]

    @property
    def is_configuration(self):
        return bool(re.match(r"(#.*\n)*\[(daemon|template|policy|service|system)\b", self.text))


def blocks_of(page):
    if page == "README":
        for match in re.finditer(MARKDOWN_BLOCK, PAGES[page], re.M):
            yield Block(page, "", match["language"], match["text"])
        return
    for match in re.finditer(f"{SECTION}|{RST_BLOCK}", PAGES[page], re.M):
        if match["title"]:
            section = match["title"]
        else:
            yield Block(page, section, match["language"] or "",
                        textwrap.dedent(match["text"]).strip("\n") + "\n")


BLOCKS = [block for page in PAGES for block in blocks_of(page)]


def with_known_accounts(config):
    """With nobody and nogroup for the users and groups that this machine lacks."""
    def known(match):
        find, other = (grp.getgrnam, "nogroup") if "group" in match[1] else (pwd.getpwnam, "nobody")
        try:
            find(match[2])
        except KeyError:
            return match[1] + other
        return match[0]

    return re.sub(r"^([\w-]*(?:user|group) = )([a-z][\w-]*)$", known, config, flags=re.M)
