"""scikit-learn on the features of `learn` at depth 2: words and links, own and of the neighbours.

Only the fits are charged, in processor time.
"""

import gzip
import json
import time
import warnings
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse
from sklearn.ensemble import RandomForestRegressor
from sklearn.feature_extraction.text import CountVectorizer
from sklearn.linear_model import LogisticRegressionCV
from sklearn.metrics import accuracy_score, r2_score
from sklearn.model_selection import KFold
from threadpoolctl import threadpool_limits

from benches.peers.loading import arguments


def blocks(graph: Path, entities: list[str]) -> list[Any]:
    places = {f"<{name}>": place for place, name in enumerate(entities)}
    texts, links = [""] * len(entities), sparse.lil_array((len(entities),) * 2)
    with gzip.open(graph, "rt") as lines:
        for subject, _, rest in (line.rstrip(" .\n").split(" ", 2) for line in lines):
            if rest in places:
                links[places[subject], places[rest]] = 1
            else:
                texts[places[subject]] += f" {rest}"
    words, edges = sparse.csr_array(CountVectorizer().fit_transform(texts)), links.tocsr()
    every = [words.astype(float), edges, edges @ words, edges @ edges]
    return [block[:, (block > 0).sum(axis=0) > 1] for block in every]


def damped(block: Any) -> Any:
    block.data = 1 + np.log(block.data)
    return sparse.diags_array(((block**2).sum(axis=1) + 1e-9) ** -0.25) @ block


def main() -> None:
    parser = arguments()
    parser.add_argument("--labels", type=Path, required=True)
    parser.add_argument("--folds", type=int, required=True)
    parser.add_argument("--trees", type=int, help="a forest for numbers, in place of classes")
    args = parser.parse_args()
    rows = [line.split("\t") for line in args.labels.read_text().splitlines()[1:]]
    labels = np.array([label for _, label in rows], dtype=float if args.trees else str)
    parts = blocks(args.input, [entity for entity, _ in rows])
    if args.trees:
        # Dense features and as few tries as ours are its fastest set-up.
        features = sparse.hstack(parts).toarray().astype("float32")
        model = RandomForestRegressor(args.trees, max_features=200, min_samples_leaf=3)
    else:
        features = sparse.hstack([damped(part) for part in parts], format="csr")
        scale = (features**2).sum() / len(rows)
        strengths = [1 / (scale * share) for share in (3, 0.7, 0.15, 0.03, 0.006, 0.001)]
        model = LogisticRegressionCV(Cs=strengths, cv=4, scoring="neg_log_loss")
    # More threads would only spin, and be charged for it.
    threadpool_limits(1)
    warnings.simplefilter("ignore", FutureWarning)
    start, scores = time.process_time(), []
    folds = KFold(args.folds, shuffle=True, random_state=0).split(labels) if args.folds else []
    for train, test in folds:
        found = model.fit(features[train], labels[train]).predict(features[test])
        scores.append((r2_score if args.trees else accuracy_score)(labels[test], found))
    model.fit(features, labels)
    print(json.dumps({"score": float(np.mean(scores or 0))}))
    print(json.dumps({"cpu": time.process_time() - start}))


if __name__ == "__main__":
    main()
