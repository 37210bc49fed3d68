# SPDX-License-Identifier: MIT
"""How Sphinx builds the manual.

The pages are plain reStructuredText that link to each other by file name, so that a git host shows
them as they are. What only Sphinx needs is added here: the table of contents, checked links, and
the man pages' names.
"""
import re
from pathlib import Path
from typing import Any

from docutils import nodes  # type: ignore
from sphinx.application import Sphinx
from sphinx.util import logging

HERE = Path(__file__).resolve().parent
LIBRARY = HERE.parent / "userspace/lib"
PAGES = sorted(path.stem for path in HERE.glob("*.rst"))
LINK = r"([\w-]+)\.rst(?:#([\w-]+))?"

# Any other page is zygote-PAGE(7), described by its title.
MAN_PAGES = {
    "command-line": ("zygote", 1, "run programs from preloaded templates"),
    "bench": ("zygote-bench", 1, "time Zygote beside other ways to do the same work"),
    "library": ("libzygote", 3, "ask zygoted for jobs, or be a template"),
    "channel": ("libzygote-channel", 3, "calls between processes"),
    "configuration": ("zygote.conf", 5, "the configuration of zygoted"),
    "index": ("zygote", 7, "overview of the manual"),
    "kernel-abi": ("zygote-device", 7, "/dev/zygote, the interface of the kernel module"),
    "daemon": ("zygoted", 8, "start jobs from preloaded templates"),
}

log = logging.getLogger(__name__)


def text_of(page: str) -> str:
    return (HERE / f"{page}.rst").read_text(encoding="utf-8")


def man_page(page: str) -> tuple[str, int, str]:
    title = re.findall(r"^(\S.*)\n=+$", text_of(page), re.M)[0]
    return MAN_PAGES.get(page, (f"zygote-{page}", 7, title))


def add_contents(app: Sphinx, page: str, source: list[str]) -> None:
    """In the order of the index's links. A page that it leaves out comes last."""
    if app.builder.format == "man":
        app.env.metadata[page]["orphan"] = True
    elif page == "index":
        linked = [name for name, _ in re.findall(f"<{LINK}>", source[0])]
        entries = [name for name in dict.fromkeys(linked + PAGES) if name in PAGES and name != page]
        source[0] += "\n.. toctree::\n   :hidden:\n\n" + "".join(f"   {e}\n" for e in entries)


def turn_links(app: Sphinx, tree: Any, page: str) -> None:
    for link in list(tree.findall(nodes.reference)):
        address = link.get("refuri", "")
        if link.get("internal") or not address or ":" in address:
            continue
        match = re.fullmatch(LINK, f"{page}.rst{address}" if address[0] == "#" else address)
        if not match or match[1] not in PAGES:
            log.warning("there is no page '%s'", address, location=link)
        elif match[2] and match[2] not in app.env.get_doctree(match[1]).ids:
            log.warning("there is no section '%s'", address, location=link)
        elif app.builder.format == "man":
            name, section, _ = man_page(match[1])
            link.replace_self([*link.children, nodes.Text(" ["), nodes.strong(text=name),
                               nodes.Text(f"({section})]")])
        else:
            link["refuri"] = address.replace(".rst", ".html")


def row_as_item(row: Any, titles: list[str]) -> Any:
    """The first cell is the term. Where there are several others, each gets its column's title."""
    first, *others = row.children
    term = nodes.term("", "", *(first[0].children if first.children else []))
    definition = nodes.definition()
    for title, cell in zip(titles[1:], others):
        if not cell.children:
            continue
        if len(others) > 1 and title not in ("", "meaning"):
            cell[0].insert(0, nodes.emphasis(text=f"{title}: "))
        if definition.children and isinstance(cell[0], nodes.paragraph):
            definition[-1] += [nodes.raw(text="\n.br\n", format="manpage"), *cell.pop(0).children]
        definition += cell.children
    return nodes.definition_list_item("", term, definition)


def fit_terminal(app: Sphinx, tree: Any, page: str) -> None:
    """Tables become lists, which fit any width; and lines are neither padded nor hyphenated."""
    if app.builder.format != "man":
        return
    for table in list(tree.findall(nodes.table)):
        head, rows = table.next_node(nodes.thead), table.next_node(nodes.tbody).children
        titles = [cell.astext() for cell in head[-1]] if head else [""] * len(rows[0])
        table.replace_self(nodes.definition_list("", *(row_as_item(r, titles) for r in rows)))
    for unseen in [*tree.findall(nodes.image), *tree.findall(nodes.comment)]:
        unseen.parent.remove(unseen)
    body = tree.next_node(nodes.section)
    heading = "" if isinstance(body[1], nodes.section) else ".SH DESCRIPTION\n"
    body.insert(1, nodes.raw(text=heading + ".nh\n.ad l\n", format="manpage"))


def add_aliases(app: Sphinx, error: Any) -> None:
    """`man FUNCTION` shows the page that describes it."""
    if error or app.builder.format != "man":
        return
    for function in re.findall(r"(zygote_\w+);", (LIBRARY / "libzygote.map").read_text()):
        homes = [name for page, (name, section, _) in MAN_PAGES.items()
                 if section == 3 and re.search(rf"\b{function}\(", text_of(page))]
        if homes:
            Path(app.outdir, f"man3/{function}.3").write_text(f".so man3/{homes[0]}.3\n")
        else:
            log.warning("no page of section 3 describes %s()", function)


def setup(app: Sphinx) -> None:
    app.connect("source-read", add_contents)
    app.connect("doctree-resolved", turn_links)
    app.connect("doctree-resolved", fit_terminal)
    app.connect("build-finished", add_aliases)


project = "Zygote"
version = release = re.findall(r'ZYGOTE_VERSION "(.*)"', (LIBRARY / "util.h").read_text())[0]
highlight_language = "none"
smartquotes = False
today_fmt = "%Y-%m-%d"

html_theme_options = {"page_width": "1200px"}
html_show_copyright = False
html_copy_source = False
html_use_index = False

man_make_section_directory = True
man_pages = [(page, name, summary, "", section)
             for page in PAGES for name, section, summary in [man_page(page)]]
