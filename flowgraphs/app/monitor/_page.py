"""The page as one document, with its style, its scripts and any data inside."""

import base64
import hashlib
import json
from importlib.resources import files
from typing import NamedTuple

from dstc.flowgraphs.app.monitor._compose import Document

_MARKER = "<!--ASSETS-->"
_MAIN_SCRIPT = "page.js"


class Page(NamedTuple):
    html: str
    policy: str  # a Content-Security-Policy that allows only the page's own style and scripts


def build_page(data: Document | None) -> Page:
    """With no `data`, the page asks its server for the state."""
    names = [entry.name for entry in files(__package__).iterdir() if entry.name.endswith(".js")]
    scripts = [_read(name) for name in sorted(names, key=lambda name: (name == _MAIN_SCRIPT, name))]
    style = _read("page.css")
    embedded = to_json(data).replace("<", "\\u003c")  # so that no text can end the element
    assets = [
        f"<style>{style}</style>",
        f'<script type="application/json" id="data">{embedded}</script>',
        *(f"<script>{script}</script>" for script in scripts),
    ]
    policy = (
        f"default-src 'none'; script-src {' '.join(map(_digest, scripts))}; "
        f"style-src {_digest(style)}; img-src data:; base-uri 'none'; form-action 'none'"
    )
    if data is None:
        policy += "; connect-src 'self'; frame-ancestors 'none'"
    return Page(_read("page.html").replace(_MARKER, "\n".join(assets), 1), policy)


def to_json(document: Document | None) -> str:
    return json.dumps(document, separators=(",", ":"), allow_nan=False)


def _read(name: str) -> str:
    return files(__package__).joinpath(name).read_text(encoding="utf-8")


def _digest(source: str) -> str:
    return f"'sha256-{base64.b64encode(hashlib.sha256(source.encode()).digest()).decode()}'"
