"""Each experiment gives its name, our figure, a baseline, and the paper's figure."""

import gzip
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from tripletide import Graph

Row = tuple[str, float, float | None, str]

EXAMPLES = Path(__file__).parent.parent / "examples"
SWRC = "http://swrc.ontoware.org/ontology#"
LEXICON = "http://data.bgs.ac.uk/ref/Lexicon/"
MOVIE = "http://data.linkedmdb.org/resource/movie/"


def scored(graph: Graph, measure: str, **options: Any) -> tuple[float, float | None]:
    report = graph.learn(**options).report
    return report[measure], report.get("baseline", {}).get(measure)


def aifb_graph(folder: Path) -> Graph:
    leaks = [SWRC + name for name in ("affiliation", "employs", "member", "head")]
    return Graph(folder / "aifb.n3.gz", exclude_predicate=leaks)


def aifb(folder: Path, repeats: int) -> Iterator[Row]:
    graph, options = aifb_graph(folder), {"labels": folder / "labels.tsv", "repeats": repeats}
    for kind, theirs in (("fast", "0.788"), ("tree", "0.866"), ("itp", "0.867"), ("wl", "")):
        yield (
            f"AIFB, accuracy, `{kind}`",
            *scored(graph, "accuracy", features=kind, **options),
            theirs,
        )


def contracts(folder: Path, repeats: int) -> Iterator[Row]:
    graph, target = Graph(folder / "multicontract.ttl.gz"), "http://example.com/multicontract"
    report = graph.learn(target=target, features="itp", repeats=repeats).report
    for measure in ("accuracy", "macro_f1"):
        yield f"Contracts, {measure}, `itp`", report[measure], report["baseline"][measure], ""


def rock_units(folder: Path, repeats: int) -> Iterator[Row]:
    graph = Graph(folder / "clean.nt.gz", exclude_predicate=LEXICON + "hasLithogenesis")
    report = graph.learn(target=LEXICON + "hasTheme", features="itp", repeats=repeats).report
    for measure, theirs in (("accuracy", "0.90 to 0.93, on more"), ("macro_f1", "")):
        yield (
            f"3% of the rock units, {measure}, `itp`",
            report[measure],
            report["baseline"][measure],
            theirs,
        )


def carcinogenesis(folder: Path, repeats: int) -> Iterator[Row]:
    graph, labels = Graph(folder / "carcinogenesis.owl.gz"), folder / "labels.tsv"
    common: dict[str, Any] = {"labels": labels, "folds": 5, "repeats": repeats}
    for model, theirs in (("logistic", "0.62"), ("forest", "0.57")):
        yield (
            f"Carcinogenesis, macro_f1, {model}",
            *scored(graph, "macro_f1", model=model, **common),
            theirs,
        )
    yield (
        "The same from literals alone, logistic",
        *scored(graph, "macro_f1", with_=[], **common),
        "0.62",
    )
    clusters = scored(graph, "silhouette", entities=labels, model="kmeans", clusters=4, with_=[])
    yield "Carcinogenesis, silhouette of 4 clusters", *clusters, "0.247"


def movies(folder: Path, repeats: int) -> Iterator[Row]:
    graph = Graph(folder / "linkedmdb.nt.gz")
    for target, measure in (("runtime", "rmse"), ("genre", "accuracy")):
        score = scored(
            graph, measure, target=MOVIE + target, model="forest", folds=5, repeats=repeats
        )
        yield f"LinkedMDB {target}, {measure}, forest", *score, "no figure"
    clusters = scored(graph, "silhouette", type=MOVIE + "film", model="kmeans")
    yield "LinkedMDB, silhouette", *clusters, "no figure"


def clustered(folder: Path, links: str, config: str) -> float:
    graph = Graph(folder / "entities.nt.gz", folder / f"links-{links}.nt.gz")
    result = graph.cluster(config=EXAMPLES / config, gold=folder / "gold-half.tsv", quiet=True)
    return float(result.stats["gold"]["f1"])


def places(folder: Path, _: int) -> Iterator[Row]:
    for links, theirs in (("curated", "0.985"), ("config2", "0.916"), ("config3", "0.897")):
        yield f"Places, F1, {links} links", clustered(folder, links, "places.toml"), None, theirs


def music(folder: Path, _: int) -> Iterator[Row]:
    yield (
        "Recordings, F1",
        clustered(folder, "noisy", "music.toml"),
        None,
        "0.876, from other links",
    )


def tables(folder: Path, _: int) -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as output:
        Graph(folder / "base.nt.gz").tables(output)
        size = sum(path.stat().st_size for path in Path(output).iterdir())
    share = size / len(gzip.decompress((folder / "base.nt.gz").read_bytes()))
    yield "Nomisma, size of the tables over the RDF", share, None, "0.56, on DBpedia"


# The paper, the folder of the data, and the experiment.
ALL: list[tuple[str, str, Callable[[Path, int], Iterator[Row]]]] = [
    ("Kernels", "aifb", aifb),
    ("Kernels", "contracts", contracts),
    ("Kernels", "rock-units", rock_units),
    ("Literal2Feature", "carcinogenesis", carcinogenesis),
    ("DistRDF2ML", "movies", movies),
    ("Clustering", "places", places),
    ("Clustering", "music", music),
    ("GraphX", "nomisma", tables),
]
