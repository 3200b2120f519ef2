"""The paper's experiments on a Facebook100 network, beside its figures. Repeat the command to resume.

python benchmarks/paper/facebook.py auc Yale4.mat -o results       fast at K = 256, bkn at its best K
python benchmarks/paper/facebook.py curves Yale4.mat -o results    both for K = 1 to 256
python benchmarks/paper/facebook.py em Yale4.mat -o results        em at K = 256, 10,000 + 10,000 hidden
python benchmarks/paper/facebook.py cohorts Yale4.mat -o results   channels used by year, em at K = 32
python benchmarks/paper/facebook.py heatmap Yale4.mat -o results   fast at K = 256
"""

import argparse
from pathlib import Path

import pandas

import lcn_dist as lcn

# As published: LCN's AUC at K = 256, and BKN's AUC at its best K.
PAPER_AUC = {
    "Harvard1": (0.9653, 0.9534, 64),
    "Columbia2": (0.9593, 0.9466, 64),
    "Stanford3": (0.9610, 0.9475, 64),
    "Yale4": (0.9597, 0.9473, 128),
    "Cornell5": (0.9562, 0.9441, 128),
}
COHORTS = ["2006", "2007", "2008", "2009"]
PAPER_CHANNELS_USED = {
    "Harvard1": [5.80, 5.18, 4.25, 2.04, 3.88],
    "Columbia2": [4.55, 4.80, 4.20, 2.40, 3.67],
    "Stanford3": [5.76, 5.91, 4.92, 2.04, 4.09],
    "Yale4": [5.77, 5.67, 5.38, 2.73, 4.38],
}


def auc(options: argparse.Namespace, folder: Path) -> None:
    lcn_auc, bkn_auc, bkn_channels = PAPER_AUC.get(options.network.stem, (None, None, 64))
    for method, channels, published in (("fast", 256, lcn_auc), ("bkn", bkn_channels, bkn_auc)):
        settings = {"method": method, "repeats": options.repeats, "max_iter": options.max_iter}
        result = lcn.evaluate(options.network, channels, folder / method, holdout=options.holdout, **settings)
        row, sweeps = result["rows"][0], [fit["iterations"] for fit in result["fits"] if fit["channels"]]
        error = f" ({row['auc_se']:.4f})" if row["auc_se"] else ""
        print(
            f"{method}, K = {channels}: AUC {row['auc']:.4f}{error}; paper {published}; sweeps {sweeps}",
            flush=True,
        )


def curves(options: argparse.Namespace, folder: Path) -> None:
    settings = {"method": "fast,bkn", "repeats": options.repeats, "max_iter": options.max_iter}
    result = lcn.evaluate(
        options.network, [2**power for power in range(9)], folder, holdout=options.holdout, **settings
    )
    print(pandas.DataFrame(result["rows"]).round(4).to_string(index=False))


def em(options: argparse.Namespace, folder: Path) -> None:
    model = lcn.fit(options.network, 256, folder, method="em", holdout=10_000, max_iter=options.max_iter)
    published = PAPER_AUC.get(options.network.stem, [None])[0]
    print(f"{model}: AUC {model.holdout_auc:.4f}; paper {published}")


def cohorts(options: argparse.Namespace, folder: Path) -> None:
    model = lcn.fit(options.network, 32, folder / "run", method="em", max_iter=options.max_iter)
    used = model.channels_used_by(options.network, "year")["mean"].reindex(COHORTS)
    used["all"] = model.channels_used().mean()
    table = pandas.DataFrame({"ours": used, "paper": PAPER_CHANNELS_USED.get(options.network.stem)})
    print(f"{model}\n{table.round(2)}\nShare of zeros: {model.zero_share():.3f}; paper 0.839 to 0.860")
    print(f"Share of entries up to 1e-4: {1 - model.channels_used(threshold=1e-4).mean() / 32:.3f}")
    model.heatmap(options.network, "year", out=folder / "heatmap.png")


def heatmap(options: argparse.Namespace, folder: Path) -> None:
    model = lcn.fit(options.network, 256, folder / "run", max_iter=options.max_iter)
    model.heatmap(options.network, "year", out=folder / "heatmap.png")


def main() -> None:
    experiments = {function.__name__: function for function in (auc, curves, em, cohorts, heatmap)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("experiment", choices=experiments)
    parser.add_argument("network", type=Path, help="a Facebook100 .mat file")
    parser.add_argument("-o", "--out", type=Path, required=True)
    parser.add_argument("--repeats", type=int, default=10)
    parser.add_argument("--holdout", type=int, default=500, help="for auc and curves")
    parser.add_argument("--max-iter", type=int)
    options = parser.parse_args()
    folder = options.out / options.network.stem / options.experiment
    experiments[options.experiment](options, folder)
    print(f"Saved in {folder}")


if __name__ == "__main__":
    main()
