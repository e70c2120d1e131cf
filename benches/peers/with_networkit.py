"""Graph algorithms by NetworKit, on edges that DuckDB has loaded."""

import json
from typing import Any

import networkit as nk
import numpy as np

from benches.peers.loading import Clock, Edges, arguments, without_repeats


def pagerank(graph: nk.Graph) -> Any:
    sinks = nk.centrality.SinkHandling.DistributeSinks
    algorithm = nk.centrality.PageRank(graph, damp=0.85, tol=0.0, distributeSinks=sinks)
    algorithm.maxIterations = 20
    return algorithm.run().scores


def components(graph: nk.Graph) -> Any:
    return nk.components.ConnectedComponents(graph).run().getPartition().getVector


def parallel_components(graph: nk.Graph) -> Any:
    return nk.components.ParallelConnectedComponents(graph).run().getPartition().getVector


def strong(graph: nk.Graph) -> Any:
    return nk.components.StronglyConnectedComponents(graph).run().getPartition().getVector


def communities(graph: nk.Graph) -> Any:
    return nk.community.PLP(graph, maxIterations=10).run().getPartition().getVector


def leiden(graph: nk.Graph) -> Any:
    return nk.community.ParallelLeiden(graph).run().getPartition().getVector


def triangles(graph: nk.Graph) -> Any:
    return nk.centrality.LocalClusteringCoefficient(graph, turbo=True).run().scores


def cores(graph: nk.Graph) -> Any:
    return nk.centrality.CoreDecomposition(graph).run().scores


# Each algorithm with the kind of graph that it takes. An algorithm returns the function that reads
# its result, so that reading is not timed as computing.
ALGORITHMS = {
    "pagerank": (pagerank, "directed"),
    "components": (components, "undirected"),
    "parallel-components": (parallel_components, "undirected"),
    "strong": (strong, "directed"),
    "communities": (communities, "undirected"),
    "leiden": (leiden, "undirected"),
    "triangles": (triangles, "simple"),
    "cores": (cores, "simple"),
}


def build(edges: Edges, kind: str) -> nk.Graph:
    sources, targets = edges.sources.astype(np.uint64), edges.targets.astype(np.uint64)
    graph = nk.Graph(
        edges.count, weighted=kind == "weighted", directed=kind in ("directed", "weighted")
    )
    if kind == "simple":
        pairs = np.minimum(sources, targets) << np.uint64(32) | np.maximum(sources, targets)
        pairs = without_repeats(pairs[sources != targets])
        sources, targets = pairs >> np.uint64(32), pairs & np.uint64(2**32 - 1)
    graph.addEdges(
        (edges.weights(), (sources, targets)) if kind == "weighted" else (sources, targets)
    )
    return graph


def main() -> None:
    parser = arguments()
    parser.add_argument("--algorithm", choices=[*ALGORITHMS, "distances", "betweenness"])
    parser.add_argument("--samples", type=int, help="for betweenness")
    parser.add_argument("--source", help="for distances, in which predicate N weighs N + 1")
    args = parser.parse_args()
    nk.setNumberOfThreads(args.threads)

    def distances(graph: nk.Graph) -> Any:
        return nk.distance.Dijkstra(graph, edges.vertex(args.source), False).run().getDistances

    def betweenness(graph: nk.Graph) -> Any:
        return nk.centrality.EstimateBetweenness(graph, args.samples, False, True).run().scores

    with_options = {
        "distances": (distances, "weighted"),
        "betweenness": (betweenness, "undirected"),
    }
    algorithm, kind = (ALGORITHMS | with_options)[args.algorithm]
    clock = Clock()
    with clock.part("load"):
        edges = Edges(args.input, args.threads, args.has_literals)
        graph = build(edges, kind)
    with clock.part("compute"):
        result = algorithm(graph)
    with clock.part("write"):
        edges.write(args.output, np.asarray(result()))
    if args.algorithm == "leiden":
        found = nk.Partition(edges.count, result())
        print(json.dumps({"modularity": nk.community.Modularity().getQuality(found, graph)}))
    clock.report()


if __name__ == "__main__":
    main()
