"""Makes a site of pages that were written to be read in the repository."""

import html
import json
import logging
import posixpath
import re
from collections import Counter
from pathlib import Path

import matplotlib
from latex2mathml.converter import convert
from mkdocs.plugins import event_priority
from mkdocs.structure.files import File, InclusionLevel

ROOT = Path(__file__).parents[2]
SEARCH = ROOT / "build" / "iframe-worker.js"  # `make docs` fetches it if npm is installed
# For a host with no maths font; see style.css.
FONTS = Path(matplotlib.get_data_path()) / "fonts" / "ttf"
FONT_FILES = "STIXGeneral.ttf", "STIXGeneralItalic.ttf", "STIXGeneralBol.ttf", "LICENSE_STIX"

_log = logging.getLogger("mkdocs.hooks")
_OUTSIDE_LINK = re.compile(r"\]\(\.\./([^\s)#]+)(#[^\s)]*)?\)")
_API_ENTRY = re.compile(r"^- \[`(\w+)`\]\(\.\./([\w/]+)\.py\).*(?:\n  .*)*", re.M)
_EQUATION = re.compile(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', re.S)
_OPTION = re.compile(r"(?<![\w-])--[\w-]+")
_SECTION = re.compile(r"^### (.*)((?:\n(?!#).*)*)", re.M)
_headings = Counter()


def on_config(config):
    config.mdx_configs["toc"]["slugify"] = _anchor
    if SEARCH.exists():  # or else the theme has the browser fetch it
        config.extra["polyfills"] = [f"site/{SEARCH.name}"]


def on_files(files, config):
    """Add the search's script, the fonts, and a page for each linked file of the repository."""
    if SEARCH.exists():
        files.append(File.generated(config, f"site/{SEARCH.name}", abs_src_path=str(SEARCH)))
    for name in FONT_FILES:
        files.append(File.generated(config, f"site/{name}", abs_src_path=str(FONTS / name)))
    texts = (_with_docstrings(page.content_string) for page in files.documentation_pages())
    linked = {ROOT / link[1] for text in texts for link in _OUTSIDE_LINK.finditer(text)}
    within = {entry for folder in linked for entry in _entries(folder)}
    for path in sorted(linked | within):
        if path.exists():  # MkDocs reports a link to any other
            uri, content = _uri(path), _source_page(path)
            files.append(
                File.generated(config, uri, content=content, inclusion=InclusionLevel.NOT_IN_NAV)
            )


def on_page_markdown(markdown, page, **_):
    _headings.clear()
    if page.file.src_uri.startswith("repository/"):
        return markdown
    return _OUTSIDE_LINK.sub(lambda link: f"]({_uri(ROOT / link[1])})", _with_docstrings(markdown))


@event_priority(50)  # before the search indexes it
def on_page_content(content, page, **_):
    """Turn LaTeX into MathML, which browsers draw with no script."""

    def mathml(match):
        tag, latex = match[1], html.unescape(match[2])
        try:
            math = convert(latex, display="block" if tag == "div" else "inline")
        except Exception as error:
            math = f"\\{error!r}"
        if "\\" in math:  # an unknown command is passed through
            _log.warning("%s: cannot render the equation %s", page.file.src_uri, latex)
        return f'<{tag} class="arithmatex">{math}</{tag}>'

    return _EQUATION.sub(mathml, content)


@event_priority(-50)  # after the search writes its index, and before `offline` copies it
def on_post_build(config):
    """Index options and keys as users type them: --report (see search.js) and link.lead_ms."""
    path = Path(config.site_dir) / "search" / "search_index.json"
    index = json.loads(path.read_bytes())
    reference = (Path(config.docs_dir) / "configuration.md").read_text("utf-8")
    sections = {heading.replace("`", ""): body for heading, body in _SECTION.findall(reference)}
    for entry in index["docs"]:
        heading = re.sub("<.*?>", "", entry["title"])
        if entry["location"].startswith("configuration") and heading in sections:
            tables = re.findall(r"\[([\w.]+)\]", heading)
            for key in re.findall(r"^\| `(\w+)` \|", sections[heading], re.M):
                code, in_full = f"<code>{key}</code>", " ".join(f"{each}.{key}" for each in tables)
                entry["text"] = entry["text"].replace(code, f"{code} ({in_full})", 1)
        for part in ("title", "text"):
            entry[part] = _OPTION.sub(lambda option: option[0].replace("-", "\u2011"), entry[part])
    path.write_text(json.dumps(index, separators=(",", ":")), "utf-8")


def _anchor(heading, _separator):
    """As on GitHub, where a repeated heading gets -1, -2 and so on."""
    anchor = re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-")
    repeats = _headings[anchor]
    _headings[anchor] += 1
    return f"{anchor}-{repeats}" if repeats else anchor


def _with_docstrings(markdown):
    """In api.md, each entry that links to a definition gives way to its docstrings."""
    if "<!-- docstrings -->" not in markdown:
        return markdown
    return _API_ENTRY.sub(
        lambda entry: f"::: dstc.{entry[2].replace('/', '.')}.{entry[1]}\n", markdown
    )


def _uri(path):
    return f"repository/{path.relative_to(ROOT).as_posix().lstrip('.')}.md"


def _entries(path):
    files = (entry for entry in path.rglob("*") if entry.is_file())
    return sorted(entry for entry in files if "__pycache__" not in entry.parts)


def _source_page(path):
    if path.is_dir():
        here = posixpath.dirname(_uri(path))
        body = "\n".join(
            f"- [`{entry.relative_to(path)}`]({posixpath.relpath(_uri(entry), here)})"
            for entry in _entries(path)
        )
    elif path.suffix == ".ipynb":
        cells = json.loads(path.read_bytes())["cells"]
        body = "\n\n".join(
            _fenced("".join(cell["source"]), "py" if cell["cell_type"] == "code" else "md")
            for cell in cells
        )
    else:
        body = _fenced(path.read_text("utf-8", "replace"), path.suffix[1:] or "text")
    return f"---\nsearch:\n  exclude: true\n---\n# `{path.relative_to(ROOT)}`\n\n{body}\n"


def _fenced(text, language):
    return f"``````{language}\n{text.rstrip()}\n``````"
