"""Twenty rounds of PageRank by Spark's GraphX, called through pyspark's gateway to the JVM."""

import shutil
import tempfile
from pathlib import Path

from pyspark.sql import SparkSession

from benches.peers.loading import Clock, arguments


def main() -> None:
    args = arguments().parse_args()
    clock = Clock()
    with tempfile.TemporaryDirectory(dir=args.output.parent) as folder:
        spark = (
            SparkSession.builder.master(f"local[{args.threads}]")
            .config("spark.driver.host", "127.0.0.1")
            .config("spark.driver.bindAddress", "127.0.0.1")
            .config("spark.driver.memory", "12g")
            .config("spark.local.dir", folder)
            .config("spark.serializer", "org.apache.spark.serializer.KryoSerializer")
            .config("spark.sql.shuffle.partitions", 2 * args.threads)
            .config("spark.ui.enabled", "false")
            .config("spark.ui.showConsoleProgress", "false")
            .getOrCreate()
        )
        jvm = spark.sparkContext._jvm.org.apache.spark
        with clock.part("load"):
            # Terms are numbered by their 64-bit hash, which saves Spark two joins.
            triples = spark.read.csv(str(args.input), "s string, p string, o string", sep=" ")
            numbered = triples.selectExpr("xxhash64(s) s", "xxhash64(p) p", "xxhash64(o) o")
            numbered.distinct().select("s", "o").write.csv(f"{folder}/edges", sep=" ")
            memory = jvm.storage.StorageLevel.MEMORY_ONLY()
            graph = jvm.graphx.GraphLoader.edgeListFile(
                spark.sparkContext._jsc.sc(), f"{folder}/edges", False, -1, memory, memory
            )
            graph.ops().numVertices()
        with clock.part("compute"):
            ranks = graph.ops().staticPageRank(20, 0.15).vertices()
            count = ranks.count()
        with clock.part("write"):
            ranks.saveAsTextFile(f"{folder}/ranks")
            pairs = spark.read.csv(f"{folder}/ranks", "a string, b string").selectExpr(
                "bigint(substring(a, 2)) id", f"double(rtrim(')', b)) / {count} rank"
            )
            names = triples.selectExpr("explode(array(s, o)) term").distinct()
            names = names.selectExpr("xxhash64(term) id", "trim('<>', term) vertex")
            table = names.join(pairs, "id").select("vertex", "rank").coalesce(1).sort("vertex")
            table.write.csv(f"{folder}/result", sep="\t", header=True)
            shutil.move(next(Path(folder, "result").glob("part-*.csv")), args.output)
        spark.stop()
    clock.report()


if __name__ == "__main__":
    main()
