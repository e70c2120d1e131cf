"""Leiden by igraph, on edges that DuckDB has loaded."""

import json

import igraph
import numpy as np

from benches.peers.loading import Clock, Edges, arguments


def main() -> None:
    args = arguments().parse_args()
    clock = Clock()
    with clock.part("load"):
        edges = Edges(args.input, args.threads, args.has_literals)
        graph = igraph.Graph(edges.count, np.column_stack((edges.sources, edges.targets)))
    with clock.part("compute"):
        found = graph.community_leiden(objective_function="modularity")
    with clock.part("write"):
        edges.write(args.output, np.asarray(found.membership))
    print(json.dumps({"modularity": graph.modularity(found.membership)}))
    clock.report()


if __name__ == "__main__":
    main()
