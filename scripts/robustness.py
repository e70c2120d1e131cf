"""How a graph falls apart as its highest-ranked vertices are removed one by one.

Usage: python scripts/robustness.py [INPUT...]
"""

import sys

import tripletide

with tripletide.Graph(*sys.argv[1:] or ["examples/basins.ttl"]) as graph:
    ranks, components = graph.pagerank(), graph.components()
    triples = graph.query("SELECT ?s ?p ?o { ?s ?p ?o }").to_pandas()
    print("removed\tcomponents\tlargest")
    for _ in range(5):
        [hub] = ranks.top(1)["vertex"].to_pylist()
        graph.remove(triples[(triples.s == hub) | (triples.o == hub)])
        sizes = components.to_pandas()["component"].value_counts()
        print(f"{hub}\t{len(sizes)}\t{sizes.max()}")
