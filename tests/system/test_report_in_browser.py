"""The report in headless Chromium, with the network off."""

import shutil

import networkx
import numpy as np
import pandas
import pytest

import lcn_dist as lcn
from lcn_dist.analysis.report import community_map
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


def find(page, query):
    from playwright.sync_api import expect

    page.fill("#find", query)
    expect(page.locator("#found")).to_have_attribute("data-query", query.lower())
    return page.locator("#found li").all_text_contents()


def circles(page):
    page.wait_for_selector("#map g")
    return page.locator("#map g").evaluate_all("groups => groups.map(group => group.ariaLabel)")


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
    leaders = page.locator("#table tbody td:nth-child(4) bdi").all_text_contents()
    assert set(leaders[:9]) == {name.replace("\x1b", "\\x1b") for name in AWKWARD}
    assert column(page, 1)[:3] == ["31", "30", "0"]

    for name in AWKWARD:
        shown = name.replace("\x1b", "\\x1b")
        assert find(page, shown)[0] == f"{shown}is in Community {30 if name in AWKWARD[:4] else 31}"
        assert page.locator("#map .chosen text").first.text_content() == (
            "30" if name in AWKWARD[:4] else "31"
        )
    assert find(page, "a7") == ["a7is in Community 7Community 32 (not on the map)"]
    assert find(page, "nobody") == ["No node matches."]
    assert page.locator("#communities img").count() == 0

    assert len(column(page, 1)) == 10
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
        page.locator("#table").get_by_role("button", name="Community").click()
        assert column(page, 1)[:2] == first


def test_pictures_load_and_a_cut_table_says_so(page, tmp_path, monkeypatch):
    model = lcn.fit(networkx.planted_partition_graph(4, 60, 0.3, 0.02, seed=0), 12, holdout=50)
    monkeypatch.setattr(report_page, "_MAP_SHARE", 100)
    monkeypatch.setattr(report_page, "_INDEX_SHARE", 100)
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
    return lcn.fit(edges, levels=1)


def test_one_can_zoom_through_the_tree(page, nested, tmp_path):
    nested.report(tmp_path / "report.html")
    page.goto((tmp_path / "report.html").as_uri())
    assert page.locator("h2").all_text_contents() == ["Communities", "Recommendations", "Diagnostics"]
    assert len(circles(page)) == 40

    # No two circles overlap.
    boxes = page.locator("#map circle").evaluate_all(
        "all => all.map(c => c.getBoundingClientRect().toJSON())"
    )
    x, y, width = np.array([[box["x"], box["y"], box["width"]] for box in boxes]).T
    centres = np.c_[x, y] + width[:, None] / 2
    first, second = np.triu_indices(len(boxes), 1)
    assert (np.hypot(*(centres[first] - centres[second]).T) > (width[first] + width[second]) / 2).all()

    page.get_by_role("button", name="4 groups", exact=True).click()
    assert len(circles(page)) == 4
    page.locator("#map g").first.click()
    assert ": 150 nodes" in page.locator("#details").text_content()
    while circles(page)[0].startswith("Group"):
        page.locator("#map g").first.click()

    found = nested.communities()
    inside = found[found.channel.isin([int(name.split()[1]) for name in circles(page)])]
    assert (inside.node.str.extract(r"(\d+)")[0].astype(int) // 150).nunique() == 1
    assert page.locator("#details bdi").first.text_content().startswith("</script><img")
    assert page.locator("#communities img").count() == 0

    page.get_by_role("button", name="Whole graph").click()
    assert circles(page)[0].startswith("Group")


def test_a_cut_map_says_so_has_pages_and_fits_a_phone(page, nested, tmp_path, monkeypatch):
    monkeypatch.setattr(community_map, "PAGE", 8)
    monkeypatch.setattr(community_map, "_MOST_CIRCLES", 12)
    monkeypatch.setattr(report_page, "_INDEX_SHARE", 0.0003)
    nested.report(tmp_path / "report.html")
    page.set_viewport_size({"width": 400, "height": 800})
    page.goto((tmp_path / "report.html").as_uri())

    page.get_by_role("button", name="40 communities").click()
    assert page.evaluate("document.documentElement.scrollWidth") <= 400
    assert "room for the 12 largest of all 40" in page.locator("#trail").text_content()
    page.get_by_role("button", name="Next").click()
    assert len(circles(page)) == 4
    assert "of the nodes with most edges" in find(page, "img")[-1]


def test_two_sides_go_by_their_headings_and_numbers_are_found(page, tmp_path):
    large = 2**62
    pairs = [(large + user, film - 3) for user in range(20) for film in range(10) if user // 10 == film // 5]
    model = lcn.fit(pandas.DataFrame(pairs, columns=["<b>user", "film"]), two_mode=True, levels=1)
    model.report(tmp_path / "report.html")
    page.goto((tmp_path / "report.html").as_uri())

    assert "30 nodes (<b>user: 20, film: 10)" in page.locator(".lead").text_content()
    channels = model.communities().set_index("node").channel
    for name, heading in ((large + 13, "<b>user"), (-2, "film")):
        assert find(page, str(name))[0] == f"{name}({heading}) is in Community {channels[name]}"
    assert "15 nodes (<b>user: 10, film: 5)" in page.locator("#details").text_content()
