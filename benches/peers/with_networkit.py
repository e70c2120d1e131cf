"""Graph algorithms by NetworKit, on edges that DuckDB has loaded."""

from typing import Any

import networkit as nk
import numpy as np

from benches.peers.loading import Clock, Edges, arguments


def pagerank(graph: nk.Graph) -> Any:
    sinks = nk.centrality.SinkHandling.DistributeSinks
    algorithm = nk.centrality.PageRank(graph, damp=0.85, tol=0.0, distributeSinks=sinks)
    algorithm.maxIterations = 20
    return algorithm.run().scores


def components(graph: nk.Graph) -> Any:
    return nk.components.ConnectedComponents(graph).run().getPartition().getVector


def parallel_components(graph: nk.Graph) -> Any:
    return nk.components.ParallelConnectedComponents(graph).run().getPartition().getVector


# Each algorithm, and whether it takes a directed graph. An algorithm returns the function that
# reads its result, so that reading is not timed as computing.
ALGORITHMS = {
    "pagerank": (pagerank, True),
    "components": (components, False),
    "parallel-components": (parallel_components, False),
}


def main() -> None:
    parser = arguments()
    parser.add_argument("--algorithm", choices=ALGORITHMS, required=True)
    args = parser.parse_args()
    algorithm, directed = ALGORITHMS[args.algorithm]
    nk.setNumberOfThreads(args.threads)
    clock = Clock()
    with clock.part("load"):
        edges = Edges(args.input, args.threads)
        graph = nk.Graph(edges.count, directed=directed)
        graph.addEdges((edges.sources.astype(np.uint64), edges.targets.astype(np.uint64)))
    with clock.part("compute"):
        result = algorithm(graph)
    with clock.part("write"):
        edges.write(args.output, np.asarray(result()))
    clock.report()


if __name__ == "__main__":
    main()
