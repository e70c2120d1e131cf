"""Reruns the papers' experiments, prints our figures beside theirs, and draws plots."""

import argparse
import warnings
from pathlib import Path

from papers import experiments, plots
from tripletide import GraphWarning


def main() -> None:
    parser = argparse.ArgumentParser(prog="scripts/reproduce", description=__doc__)
    parser.add_argument("data", type=Path, help="the folder of data sets; see docs/papers.md")
    parser.add_argument("--folder", type=Path, required=True, help="where plots go")
    parser.add_argument("--repeats", type=int, default=10, help="of each validation (default: 10)")
    args = parser.parse_args()
    args.folder.mkdir(parents=True, exist_ok=True)
    warnings.simplefilter("ignore", GraphWarning)

    print("| Paper | Experiment | Ours | Baseline | In the paper |\n|---|---|---:|---:|---:|")
    for paper, needed, experiment in experiments.ALL:
        if not (args.data / needed).exists():
            print(f"| {paper} | skipped, as there is no `{needed}` | | | |")
            continue
        for name, ours, baseline, theirs in experiment(args.data / needed, args.repeats):
            plain = "" if baseline is None else f"{baseline:.3f}"
            print(f"| {paper} | {name} | {ours:.3f} | {plain} | {theirs} |", flush=True)
    print(f"\nPlots: {plots.draw(args.data, args.folder)}")


if __name__ == "__main__":
    main()
