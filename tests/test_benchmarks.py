"""The benchmarks work in a clone, and their measures are right."""

import os
import subprocess
import sys
from pathlib import Path

import networkx as nx
import numpy as np
import pandas
import pytest
import scipy.sparse as sp
from scipy.stats import entropy

from benchmarks.agreement import agreement

FOLDER = Path(__file__).parents[1] / "benchmarks"
SCRIPTS = sorted(path for path in FOLDER.rglob("*.py") if ".parse_args()" in path.read_text())


def run(script, *arguments, data=""):
    command = [sys.executable, FOLDER / script, *map(str, arguments)]
    ran = subprocess.run(command, env=os.environ | {"LCN_DATA": str(data)}, capture_output=True, text=True)
    assert ran.returncode == 0, ran.stderr
    return ran.stdout


@pytest.mark.slow
@pytest.mark.parametrize("script", SCRIPTS, ids=lambda script: script.stem)
def test_help_needs_no_data(script):
    assert run(script, "--help").startswith("usage:")


@pytest.mark.thorough
def test_the_contest_of_communities_resumes_and_plots(tmp_path):
    options = "--nodes", 1500, "--generators", "simulated", "--contenders", "lcn:channels=K"
    files = "-o", tmp_path / "results.csv", "--figure", tmp_path / "noise.png"
    for noise in (0.1, 0.8):
        run("communities.py", "--noise", noise, *options, *files)
    easy, hard = pandas.read_csv(tmp_path / "results.csv")["F1 of the truth"].to_numpy().reshape(2, 3)
    assert (easy > hard).all()
    assert (tmp_path / "noise.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.slow
def test_the_contest_of_links_finds_the_missing_edges_of_cliques(tmp_path):
    (tmp_path / "small").mkdir()
    np.savetxt(tmp_path / "small/NS.txt.gz", nx.caveman_graph(30, 12).edges, "%d")
    contenders = "lcn:channels=64", "resource-allocation", "three-step-walk", "popularity"
    options = "--graphs", "NS", "--splits", 1, "-o", tmp_path / "results.csv", "--contenders", *contenders
    run("links.py", *options, data=tmp_path)
    *good, popularity = pandas.read_csv(tmp_path / "results.csv")[["recall at 20", "AUC"]].to_numpy()
    assert np.min(good) > 0.95
    assert popularity.max() < 0.5


@pytest.mark.slow
@pytest.mark.parametrize("graph", ["slashdot", "gowalla"])
def test_the_contest_of_links_keeps_the_sides_apart(tmp_path, graph):
    """Each group of sources sends to all of the next group of targets."""
    edges = [(i, (i // 12 + 1) % 30 * 12 + j) for i in range(360) for j in range(12)]
    test, train = np.split(np.random.default_rng(0).permutation(edges), [400])
    files = {"directed/slashdot": edges, "two-mode/gowalla-train": train, "two-mode/gowalla-test": test}
    for name, pairs in files.items():
        (tmp_path / name).parent.mkdir(exist_ok=True)
        np.savetxt(tmp_path / f"{name}.txt.gz", pairs, "%d")
    contenders = "lcn:channels=128", "three-step-walk", "resource-allocation"
    run("links.py", "--graphs", graph, "-o", tmp_path / "out.csv", "--contenders", *contenders, data=tmp_path)
    ours, walk, *two_steps = pandas.read_csv(tmp_path / "out.csv")["recall at 20"]
    assert min(ours, walk) > 0.9
    assert [recall < 0.2 for recall in two_steps] == ([True] if graph == "slashdot" else [])


def unexplained(x, others):
    """H(x | its best match), straight from the definition."""
    candidates = [entropy(np.bincount(x))]
    for y in others:
        neither, only_y, only_x, both = shares = np.bincount(2 * x + y, minlength=4) / len(x)
        terms = [-share * np.log(share or 1) for share in (neither, both, only_x, only_y)]
        if sum(terms[:2]) >= sum(terms[2:]):
            candidates.append(entropy(shares) - entropy(np.bincount(y)))
    return min(candidates)


@pytest.mark.parametrize("seed", range(5))
def test_agreement_is_that_of_the_definitions(seed):
    random = np.random.default_rng(seed)
    truth = random.random((5, 200)) < np.array([[0.02], [0.05], [0.1], [0.3], [0.9]])
    found = np.vstack([truth[1:] ^ (random.random((4, 200)) < 0.1), ~truth[4], np.arange(200) < 3])
    f1 = 2 * (found[:, None] & truth).sum(axis=2) / (found.sum(axis=1)[:, None] + truth.sum(axis=1))
    entropies = [sum(entropy(np.bincount(x)) for x in cover) for cover in (found, truth)]
    rest = sum(unexplained(x, truth) for x in found) + sum(unexplained(x, found) for x in truth)
    nmi = (sum(entropies) - rest) / 2 / max(entropies)
    scores = agreement(*(sp.csc_array(cover.T, dtype=float) for cover in (found, truth)))
    assert list(scores.values()) == pytest.approx([f1.max(axis=0).mean(), f1.max(axis=1).mean(), nmi, 6])
