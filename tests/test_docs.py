import re
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def anchors(page):
    titles = re.findall(r"^#+ (.+)$", page.read_text("utf-8"), re.M)
    return {re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in titles}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_every_link_leads_somewhere(page):
    for path, anchor in re.findall(
        r"\]\((?!https?:)([^)#\s]*)#?([^)\s]*)\)", page.read_text("utf-8")
    ):
        target = page.parent / path if path else page
        assert target.exists(), path
        assert not anchor or anchor in anchors(target), f"{path}#{anchor}"


def test_the_python_page_runs_from_top_to_bottom():
    names = {}
    text = (ROOT / "docs" / "python.md").read_text("utf-8")
    exec("".join(re.findall(r"```python\n(.*?)```", text, re.S)), names)
    assert [names[name].status for name in ("warm", "proven", "generic")] == [
        "stationary",
        "optimal",
        "optimal",
    ]
    assert names["ratios"] == sorted(names["ratios"])


def test_the_readmes_python_finds_one_ratio_three_ways(capsys):
    exec(re.search(r"```python\n(.*?)```", PAGES[0].read_text("utf-8"), re.S)[1], {})
    own, *_, bound, generic = capsys.readouterr().out.splitlines()
    status, ratio, *_ = own.split()
    assert status == "stationary"
    assert [float(bound), float(generic)] == pytest.approx([float(ratio)] * 2, rel=2e-6)
