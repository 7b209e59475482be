"""The manual uses only what is public, its links lead somewhere, and no page escapes the tests."""

import re
from importlib import import_module

import pytest

from tests.docs.manual import JOBS, Line, output_matches, page
from tests.support import ROOT

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


@pytest.mark.parametrize("path", PAGES, ids=lambda path: path.name)
def test_a_page_imports_only_public_names_and_has_no_dead_link(path):
    text = path.read_text(encoding="utf-8")
    private = [
        f"{module}.{name}"
        for module, names in re.findall(r"^from ((?:pinn|closed_form)\S*) import (.+)$", text, re.M)
        for name in names.split(", ")
        if name not in getattr(import_module(module), "__all__", ())
    ]
    assert private == []
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", text):
        linked = path.parent / target if target else path
        assert linked.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.+)$", linked.read_text(encoding="utf-8"), re.M)
            assert anchor in [
                re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings
            ]


def test_each_page_is_in_the_readme_and_is_followed_by_a_test_from_its_first_command():
    followed = [page(name) for names in JOBS.values() for name in names]
    assert {*followed, page("performance")} == set(PAGES[1:])  # whose commands are the benchmarks
    assert all(f"(docs/{path.name})" in PAGES[0].read_text(encoding="utf-8") for path in PAGES[1:])
    assert all(re.match(r"# .+\n\n```console\n", path.read_text(encoding="utf-8")) for path in followed)


@pytest.mark.parametrize(
    ("shown", "matches"),
    [
        (["3 rows", "total 1,234.57", "done"], True),
        (["a note", "…", "total 1,234.6", "d…"], True),
        (["3 rows", "total 1,236", "done"], False),
        (["4 rows", "…"], False),
        (["3 rows", "sum 1,234.57", "done"], False),
        (["3 rows", "done"], False),
        (["3 rows", "total 1,234.57"], False),
        (["…", "done", "3 rows", "…"], False),
    ],
)
def test_the_comparison_allows_rounding_but_no_other_figure_word_or_order(shown, matches):
    real = [Line("a note", is_note=True), Line("3 rows"), Line("total    1,234.5678"), Line("done")]
    assert output_matches(shown, real) == matches
