"""The report in headless Chromium, with the network off."""

import shutil

import networkx
import numpy as np
import pytest

import lcn_dist as lcn
from lcn_dist.analysis.report import nesting
from lcn_dist.analysis.report import page as report_page
from tests.fitting.start.test_partition import planted
from tests.small_models import AWKWARD, cliques

pytestmark = [pytest.mark.system, pytest.mark.filterwarnings("ignore:Glyph")]

QUIET = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]


@pytest.fixture(scope="module")
def browser():
    from playwright.sync_api import sync_playwright

    chromium = shutil.which("chromium") or shutil.which("chromium-browser")
    assert chromium, "Chromium is not on the PATH."
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium, args=QUIET)


@pytest.fixture
def page(browser):
    """It fails the test on any error, and on any request but that for the report."""
    page, problems = browser.new_page(offline=True), []
    page.on("pageerror", lambda error: problems.append(error))
    page.on("console", lambda message: problems.append(message.text))
    page.on("request", lambda request: request.is_navigation_request() or problems.append(request.url))
    yield page
    page.close()
    assert problems == []


def column(page, number):
    return page.locator(f"#table tbody td:nth-child({number})").all_text_contents()


def test_names_stay_text_and_the_table_answers(page, tmp_path):
    markup = "<img src=x onerror=document.title='run'>"
    pairs = [[f"a{number}", f"b{number}"] for number in range(30)]
    groups = [*pairs, AWKWARD[:4], AWKWARD[4:], pairs[7]]
    model = cliques(groups, channels=34, out=tmp_path / markup)
    model.report(tmp_path / "report.html", {name: {markup: name} for name in AWKWARD}, min_connections=0.5)
    page.goto((tmp_path / "report.html").as_uri())

    assert page.title().startswith(markup)
    assert page.locator("h1").text_content() == markup
    assert page.locator("img").count() == 1
    leaders = page.locator("#table tbody td:nth-child(5) bdi").all_text_contents()
    assert set(leaders[:9]) == {name.replace("\x1b", "\\x1b") for name in AWKWARD}
    assert column(page, 1)[:3] == ["31", "30", "0"]

    assert len(column(page, 1)) == 20
    page.click("#more")
    assert len(column(page, 1)) == 34
    for query, channels in {
        "new YORK": ["31"],
        "</script>": ["31"],
        "a7": ["7", "32"],
        "duplicate": ["32"],
        "empty": ["33"],
        "31": ["31"],
        "nobody": [],
    }.items():
        page.fill("#search", query)
        assert column(page, 1) == channels
    page.fill("#search", "")
    for first in (["0", "1"], ["33", "32"]):
        page.get_by_role("button", name="Channel").click()
        assert column(page, 1)[:2] == first


def test_pictures_load_and_a_cut_table_says_so(page, tmp_path, monkeypatch):
    model = lcn.fit(networkx.planted_partition_graph(4, 60, 0.3, 0.02, seed=0), 12, holdout=50)
    monkeypatch.setattr(report_page, "MOST_BYTES", model.report(tmp_path / "report.html")["bytes"] - 10)
    model.report(tmp_path / "report.html")
    page.set_viewport_size({"width": 400, "height": 800})
    page.goto((tmp_path / "report.html").as_uri())
    assert page.evaluate("[...document.images].map(image => image.naturalWidth > 0)") == [True] * 4
    assert page.locator(".headline").text_content() == f"AUC {model.holdout_auc:.4f}"
    assert "the 11 largest of 12" in page.locator("#count").text_content()
    assert page.evaluate("document.documentElement.scrollWidth") <= 400


@pytest.fixture(scope="module")
def nested():
    """Groups within groups, whose names are markup."""
    nodes = np.arange(600)
    adjacency = planted(0.7, 0.001, nodes // 15) | planted(0.01, 0, nodes // 150, seed=1)
    edges = [[f"</script><img src={node}>" for node in pair] for pair in np.argwhere(np.triu(adjacency))]
    return lcn.fit(edges, levels=6)


def test_one_can_drill_from_the_coarsest_level_to_the_finest(page, nested, tmp_path):
    nested.report(tmp_path / "report.html")
    page.goto((tmp_path / "report.html").as_uri())
    shares = page.locator(".shares tbody td:last-child").all_text_contents()
    assert shares == [f"{share:.1%}" for share in nested.levels.share]
    parent, fitted = -1, nested.levels.query("kind in ('seeded', 'communities')").level
    for level in fitted:
        inside = nested.channel_table(level=level).query(f"parent == {parent} and members > 0")
        assert f": {len(inside)}." in page.locator("#focus p").text_content()
        largest = inside.loc[inside.members.idxmax()]
        page.locator("#icicle .box").first.click()
        described = f"Channel {largest.channel} of level {level}, with {largest.members} members"
        assert page.locator("#focus").text_content().startswith(described)
        assert page.locator("#focus bdi").first.text_content().startswith("</script><img")
        parent = largest.channel
    assert page.locator("#levels img").count() == 0
    assert page.locator("#trail button").count() == 1 + len(fitted) == 5
    page.get_by_role("button", name="All levels").click()
    assert page.locator("#trail button").count() == 1


def test_a_cut_picture_says_so_and_fits_a_phone(page, nested, tmp_path, monkeypatch):
    monkeypatch.setattr(nesting, "MOST_BYTES", 2000)
    nested.report(tmp_path / "report.html")
    page.set_viewport_size({"width": 400, "height": 800})
    page.goto((tmp_path / "report.html").as_uri())
    assert page.evaluate("document.documentElement.scrollWidth") <= 400
    page.locator("#icicle .box").first.click()
    assert "of which the file has room for" in page.locator("#focus").text_content()
