"""The manual's examples run as they are written, and its links lead somewhere."""

import re
import shlex
from pathlib import Path

import networkx as nx
import pandas
import pytest

import lcn_dist
from tests.commands import lcn

ROOT = Path(__file__).parents[1]
PAGES = sorted([*ROOT.glob("*.md"), *ROOT.glob("docs/*.md"), *ROOT.glob("deploy/**/*.md")])
FENCED = re.compile(r"^```(\w*)\n(.*?)^```", re.MULTILINE | re.DOTALL)


def run_command(line):
    program, *arguments = shlex.split(line, comments=True)
    outcome = lcn(*arguments)
    assert (program, outcome.status) == ("lcn", 0), f"{line}\n{outcome.err}"
    return outcome.out


def run_examples(text):
    """In order, in the current folder. A console block's output must appear, apart from its dots."""
    variables, printed = {}, []
    for language, code in FENCED.findall(text):
        if language == "python":
            exec(code, variables)
        elif language == "sh":
            printed += map(run_command, code.splitlines())
        else:
            command, *shown = code.removeprefix("$ ").splitlines()
            found = [line.split() for line in run_command(command).splitlines()]
            assert [line for line in shown if line != "..." and line.split() not in found] == []
    return variables, printed


@pytest.mark.slow
def test_the_readmes_examples(tmp_path, monkeypatch, client):
    """.ci/run and .ci/check-install run the commands that come before these."""
    monkeypatch.chdir(tmp_path)
    graph = nx.planted_partition_graph(40, 50, 0.6, 0.001, seed=0)
    graph = nx.relabel_nodes(graph, {node: f"user{node}" for node in graph} | {0: "ann", 1: "bob"})
    nx.to_pandas_edgelist(graph).to_csv("edges.csv", index=False)
    _, examples = (ROOT / "README.md").read_text().split("\n## Use\n")
    variables, _ = run_examples(re.sub(r"\b(tcp|tls)://\S+", client.scheduler.address, examples))
    assert variables["model"].finished
    assert lcn_dist.load("run.zarr").holdout_auc > 0.9
    assert set(pandas.read_csv("members.csv")["node"]) == set(graph)


def test_the_tutorial(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    variables, printed = run_examples((ROOT / "docs/tutorial.md").read_text())
    lines = [set(line.split("\t")) for out in printed for line in out.splitlines()]
    assert any({"Enjolras", "Courfeyrac"} <= line and "Babet" not in line for line in lines)
    assert any({"Thenardier", "Babet"} <= line and "Enjolras" not in line for line in lines)
    assert (variables["members"]["node"] == "Valjean").sum() > 1


@pytest.mark.slow
def test_the_tutorial_on_ratings(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    variables, printed = run_examples((ROOT / "docs/ratings.md").read_text())
    for out, start in zip(printed[1:3], ("0,western-", "horror-3,horror-"), strict=True):
        assert [line.startswith(start) for line in out.splitlines()[1:]] == [True] * 5
    assert all(variables["likes"][int(line.split(",")[1]), 1] for line in printed[3].splitlines()[1:])
    assert variables["welcome"].target.str.startswith("musical").all()
    assert variables["unseen"].merge(variables["ratings"], on=["user", "film"]).empty
    assert variables["unseen"].user.nunique() == variables["ratings"].user.nunique()


def test_the_recipe_for_weights(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    run_examples((ROOT / "docs/weights.md").read_text())
    found = lcn_dist.load("sensors.zarr").communities().groupby("channel").node.agg(set)
    assert sorted(found, key=min) == [set(range(signal, 60, 3)) for signal in range(3)]


def test_the_recipe_for_updates(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    variables, printed = run_examples((ROOT / "docs/updating.md").read_text())
    assert variables["events"].event.tolist() == ["born", "merged", "merged", *["went on"] * 3]
    assert printed[-1] == variables["events"].to_csv(index=False)


def anchors(page):
    headings = re.findall(r"^#+ (.*)", FENCED.sub("", page.read_text()), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_links_and_named_scripts_exist(page):
    text = page.read_text()
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", FENCED.sub("", text)):
        target = page.parent / path if path else page
        assert target.exists()
        assert not anchor or anchor in anchors(target)
    assert [name for name in re.findall(r"benchmarks/[\w/]+\.py", text) if not (ROOT / name).exists()] == []
