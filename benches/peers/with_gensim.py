"""gensim's skip-gram on a file of walks. Only training is charged, in processor time."""

import json
import time

from gensim.models import Word2Vec

from benches.peers.loading import arguments


def main() -> None:
    args = arguments().parse_args()
    model = Word2Vec(vector_size=64, sg=1, min_count=1, workers=args.threads)
    model.build_vocab(corpus_file=str(args.input))
    start = time.process_time()
    model.train(corpus_file=str(args.input), total_words=model.corpus_total_words, epochs=5)
    print(json.dumps({"cpu": time.process_time() - start}))


if __name__ == "__main__":
    main()
