"""PageRank by DuckDB and SciPy: the power method, to tripletide's stopping rule."""

import numpy as np
from scipy.sparse import csr_array

from benches.peers.loading import Clock, Edges, arguments

DAMPING = 0.85


def main() -> None:
    parser = arguments()
    parser.add_argument("--tolerance", type=float, default=1e-4)
    parser.add_argument("--iterations", type=int)
    args = parser.parse_args()
    clock = Clock()
    with clock.part("load"):
        edges = Edges(args.input, args.threads, args.has_literals)
        count = edges.count
        starts = np.searchsorted(edges.targets, np.arange(count + 1, dtype=np.int32))
        shares = DAMPING / np.maximum(np.bincount(edges.sources, minlength=count), 1)
        matrix = csr_array(
            (shares[edges.sources], edges.sources, starts.astype(np.int32)), shape=(count, count)
        )
    with clock.part("compute"):
        ranks = np.full(count, 1 / count)
        for _ in range(args.iterations or 10_000):
            previous, ranks = ranks, matrix @ ranks
            ranks += (1 - ranks.sum()) / count
            if not args.iterations and np.all(abs(ranks - previous) <= args.tolerance * ranks):
                break
    with clock.part("write"):
        edges.write(args.output, ranks)
    clock.report()


if __name__ == "__main__":
    main()
