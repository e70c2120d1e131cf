"""Models beside scikit-learn, and embeddings beside gensim, in processor time."""

import json
import random
import subprocess
from pathlib import Path

from benches.measure import Bench
from benches.tables import Target, print_targets


def examples(bench: Bench, count: int) -> Path:
    """Texts of 30 words by Zipf's law, each with a number that its commoner words add up to."""
    path, generator = bench.folder / f"examples-{count}.nt", random.Random(0)
    with path.open("w") as out:
        for number in range(count):
            words = [int(5000 ** generator.random()) for _ in range(30)]
            text, label = " ".join(f"w{word}" for word in words), sum(it % 7 for it in words)
            out.write(f'<u:{number}> <u:text> "{text}" .\n<u:{number}> <u:label> "{label}" .\n')
    return path


def sentences(bench: Bench, walks: list[str | Path]) -> Path:
    """The walks as gensim reads them, with a short word for each term."""
    path = bench.folder / "walks.txt"
    words: dict[str, str] = {}
    with subprocess.Popen([bench.binary, *walks], stdout=subprocess.PIPE, text=True) as process:
        assert process.stdout and next(process.stdout)
        with path.open("w") as out:
            for terms in (row.split()[1:] for row in process.stdout):
                if len(terms) > 1:
                    print(*(words.setdefault(it, str(len(words))) for it in terms), file=out)
    return path


def run(bench: Bench, data: Path) -> None:
    print("\n## Models and embeddings\n")
    report = bench.folder / "report.json"
    shown, targets = [], []
    tasks = [("cora", "accuracy", 3, [], 1.5), ("chameleon", "r2", 10, ["--trees=200"], 1)]
    for name, score, folds, more, least in tasks:
        graph = data / name / "graph.nt.gz"
        options = [f"--labels={data / name / 'labels.tsv'}", f"--folds={folds}", *more]
        ours = bench.ours(name, "learn", graph, *options, f"--report={report}")
        theirs = bench.peer(f"scikit-learn on {name}", "with_sklearn", graph, *options)
        bench.race([ours, theirs])
        own, other = json.loads(report.read_text())[score], theirs.median("score")
        print(f"- {score} on {name}: tripletide {own:.3f}, scikit-learn {other:.3f}")
        shown += [ours, theirs]
        ratio = theirs.median("cpu") / ours.median("cpu")
        targets.append(Target(f"{name}: scikit-learn over tripletide", ratio, least))

    forest = ["--target=u:label", "--folds=0"]
    few, many = (
        bench.ours(f"forest of {count}", "learn", examples(bench, count), *forest)
        for count in (2000, 20000)
    )
    walks: list[str | Path] = ["walks", data / "wordnet", "--depth=4", "--walks=10"]
    ours = bench.ours("embeddings", *walks, "--embeddings=64")
    theirs = bench.peer("gensim", "with_gensim", sentences(bench, walks))
    bench.race([few, many, ours, theirs])
    targets += [
        Target("15 forests over one of 10x", 15 * few.median("cpu") / many.median("cpu"), 1),
        Target("WordNet: gensim over tripletide", theirs.median("cpu") / ours.median("cpu"), 2),
    ]
    print("\n| Program | Processor time (s) | Peak memory (MB) |\n|---|---:|---:|")
    for it in [*shown, few, many, ours, theirs]:
        print(f"| {it.name} | {it.median('cpu'):.2f} | {it.median('memory') / 1e6:.0f} |")
    print_targets(targets)
