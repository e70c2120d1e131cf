"""How well an SVM tells the object of a predicate from the other triples, by kernel and depth.

Usage: python scripts/kernels.py [PREDICATE INPUT...]
"""

import sys

from sklearn.model_selection import cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.svm import SVC

import tripletide
from tripletide.sklearn import GraphKernel

predicate, *inputs = sys.argv[1:] or ["http://example.org/genre", "examples/films.ttl"]
with tripletide.Graph(*inputs) as graph:
    known = graph.query(f"CONSTRUCT WHERE {{ ?s <{predicate}> ?o }}").to_pandas()
    graph.remove(known)
    print("kernel\tdepth\taccuracy")
    for kind in ("itp", "wl"):
        for depth in (1, 2, 3):
            model = make_pipeline(GraphKernel(graph, kind, depth), SVC(kernel="linear"))
            scores = cross_val_score(model, list(known.subject), list(known.object), cv=3)
            print(f"{kind}\t{depth}\t{scores.mean():.3f}")
