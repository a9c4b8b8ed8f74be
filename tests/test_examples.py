"""The examples run, the manual's Python and links hold, and imports point one way."""

import ast
import doctest
import re
import runpy
from importlib.util import resolve_name
from pathlib import Path

import pytest

from dstc import blocks

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
EXAMPLES = sorted((ROOT / "examples").glob("*.py"))


def text_of(path):
    return path.read_text(encoding="utf-8")


def name_of(path):
    return path.name


def printed_rows(name, capsys):
    runpy.run_path(str(ROOT / "examples" / name), run_name="__main__")
    return [line.split() for line in capsys.readouterr().out.splitlines()]


def imported_names(path, package=None):
    for node in ast.walk(ast.parse(text_of(path))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            module = resolve_name("." * node.level + (node.module or ""), package)
            yield from (f"{module}.{alias.name}" for alias in node.names)


def prose_of(page):
    return re.sub(r"^```.*?^```", "", text_of(page), flags=re.S | re.M)


def anchors_of(page):
    headings = re.findall(r"^#+ (.*)", prose_of(page), re.M)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def broken_links(page):
    prose = re.sub(r"`[^`\n]*`", "", prose_of(page))
    for link in re.findall(r'(?:\]\(|\b(?:src|href)=")([^\s)"]+)', prose):
        if re.match(r"\w+:", link):
            continue
        file, _, anchor = link.partition("#")
        target = page.parent / file if file else page
        if not target.exists() or (anchor and anchor not in anchors_of(target)):
            yield link


def test_only_the_code_decodes_at_a_singular_fade(capsys):
    rows = printed_rows("singular_fade.py", capsys)
    wrong = {row[0]: int(row[1]) / int(row[3]) for row in rows}
    # Half of the sums are each shared by two pairs of symbols with different XORs.
    assert wrong["xor:"] == pytest.approx(0.25, abs=0.02)
    assert wrong["dstc2:"] == 0


def test_the_ber_curves_fall_and_cross(capsys):
    rows = printed_rows("ber_curve.py", capsys)[1:]
    xor, dstc2 = ([float(row[2]) for row in rows if row[0] == name] for name in ("xor", "dstc2"))
    for curve in (xor, dstc2):
        assert len(curve) == 4
        assert curve == sorted(curve, reverse=True)
    assert dstc2[0] > xor[0]
    assert 0 < dstc2[-1] < xor[-1] / 10
    assert all(float(row[3]) < 1 / 150 for row in rows)


def test_only_the_turned_code_of_ones_own_has_no_singular_fade(capsys):
    rows = printed_rows("own_code.py", capsys)[1:]
    fades = {row[0]: int(row[1]) for row in rows}
    determinants = {row[0]: float(row[2]) for row in rows}
    assert fades["rotated"] > fades["turned"] == fades["dstc2"] == 0
    assert 0 == determinants["rotated"] < determinants["turned"] < determinants["dstc2"]


@pytest.mark.parametrize("example", EXAMPLES, ids=name_of)
def test_an_example_uses_only_public_names(example):
    used = {name for name in imported_names(example) if name.startswith("dstc")}
    assert used
    assert used <= {f"dstc.blocks.{name}" for name in blocks.__all__}


@pytest.mark.parametrize("name", blocks.__all__)
def test_the_library_page_has_each_public_name_and_its_members(name):
    rows = text_of(ROOT / "docs" / "library.md").splitlines()
    (row,) = (row for row in rows if row.startswith(f"| `{name}` |"))
    public = getattr(blocks, name)
    members = {*vars(public), *getattr(public, "__dataclass_fields__", ())}
    assert {member for member in members if member[0] != "_"} <= set(re.findall(r"\w+", row))


@pytest.mark.parametrize("page", [page for page in PAGES if ">>> " in text_of(page)], ids=name_of)
def test_the_python_in_a_page_runs(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    result = doctest.testfile(str(page), module_relative=False, encoding="utf-8")
    assert result.attempted
    assert not result.failed


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_the_links_and_pictures_of_a_page_exist(page):
    assert list(broken_links(page)) == []


def test_a_broken_link_is_noticed(tmp_path):
    page = tmp_path / "page.md"
    page.write_text("# A `title`\n[a](#a-title) [b](page.md#gone) ![c](gone.png) [d](https://x)")
    assert list(broken_links(page)) == ["page.md#gone", "gone.png"]


def test_blocks_never_import_flowgraphs():
    imported = {
        name: path
        for path in (ROOT / "blocks").rglob("*.py")
        for name in imported_names(path, ".".join(("dstc", *path.parent.relative_to(ROOT).parts)))
    }
    assert "numpy" in imported
    assert not {path for name, path in imported.items() if "flowgraphs" in name.split(".")}
