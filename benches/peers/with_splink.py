"""Clusters of generated records by DuckDB and Splink, with a model trained without labels.

It knows what examples/records.toml knows: the fields, their formats, and that the host of an IRI
names a source without duplicates. Like the other peers, it validates no N-Triples.
"""

from pathlib import Path

import duckdb
import splink.comparison_level_library as levels
from splink import DuckDBAPI, Linker, SettingsCreator
from splink.blocking_rule_library import CustomRule
from splink.comparison_library import CustomComparison, ExactMatch

from benches.peers.loading import Clock, arguments

THRESHOLD = 0.8
FIELDS = ["label", "artist", "album", "number", "length", "year"]
NORMALISE = r"""
    CREATE TABLE records AS SELECT rowid AS unique_id, entity[9:15] AS source,
        replace(lower(COLUMNS(['label', 'artist', 'album'])), ' ', ''),
        try_cast(replace(number, ' ', '') AS INTEGER) AS number,
        try_cast(replace(replace(year, ' ', ''), '''', '') AS INTEGER) % 100 AS year,
        try_cast(CASE source
            WHEN 'source2' THEN try_cast(length AS DOUBLE)
            WHEN 'source3' THEN try_cast(length AS DOUBLE) * 60
            WHEN 'source5' THEN floor(try_cast(length AS DOUBLE) / 1000)
            ELSE try_cast(regexp_extract(length, '^(\d+)\D+\d', 1) AS DOUBLE) * 60
                + try_cast(regexp_extract(length, '\d\D+(\d+)', 1) AS DOUBLE)
        END AS INTEGER) AS seconds
    FROM raw"""


def load(db: duckdb.DuckDBPyConnection, path: Path) -> None:
    """Makes the table `raw`, with a row for each entity and a column for each field."""
    columns = ", ".join(f"any_value(value) FILTER (head LIKE '%{f}> ') AS {f}" for f in FIELDS)
    db.execute(
        f"""CREATE TABLE raw AS SELECT split_part(head, ' ', 1) AS entity, {columns}
            FROM read_csv(?, delim = '"', quote = '', escape = '', header = false,
                auto_detect = false, nullstr = ['', '--', 'null', 'unknown'],
                columns = {{head: 'VARCHAR', value: 'VARCHAR', dot: 'VARCHAR'}})
            GROUP BY entity""",
        [str(path)],
    )


def block(*fields: str, long: str | None = None) -> CustomRule:
    """The rule that pairs records of two sources that agree in the fields.

    Short texts are common, so a rule with little else to go by names one that must be `long`.
    """
    rule = " AND ".join(["l.source <> r.source", *(f"l.{f} = r.{f}" for f in fields)])
    return CustomRule(f"{rule} AND strlen(l.{long}) >= 10" if long else rule)


def alike(field: str) -> str:
    """The SQL condition that two texts differ by a slip, or by the order of their words."""
    pair = f"{field}_l, {field}_r"
    return f"""(abs(strlen({field}_l) - strlen({field}_r)) <= 1
        AND (jaro_similarity({pair}) >= 0.85 OR jaccard({pair}) = 1))"""


def settings() -> SettingsCreator:
    label = [
        levels.NullLevel("label"),
        levels.ExactMatchLevel("label"),
        levels.CustomLevel(alike("label")),
        levels.ElseLevel(),
    ]
    # Artist and album agree together. As two comparisons they would outweigh a different title.
    release = [
        levels.CustomLevel(
            "(artist_l IS NULL OR artist_r IS NULL) AND (album_l IS NULL OR album_r IS NULL)"
        ).configure(is_null_level=True),
        levels.CustomLevel("artist_l = artist_r OR album_l = album_r"),
        levels.CustomLevel(f"{alike('artist')} OR {alike('album')}"),
        levels.ElseLevel(),
    ]
    return SettingsCreator(
        # The rules keep to pairs across sources. "link_only" does too, but joins on text ids.
        link_type="dedupe_only",
        comparisons=[
            CustomComparison(list(label), "label"),
            CustomComparison(list(release), "release"),
            *map(ExactMatch, ["number", "seconds", "year"]),
        ],
        blocking_rules_to_generate_predictions=[
            block("label", long="label"),
            block("artist", "number"),
            block("album", "number", long="album"),
            block("label", "artist"),
            block("label", "album"),
            *(block(text, "seconds") for text in ["artist", "album", "label"]),
        ],
        retain_matching_columns=False,
        em_convergence=0.01,
    )


def train(linker: Linker) -> None:
    training = linker.training
    training.estimate_probability_two_random_records_match([block("label", "artist")], recall=0.6)
    training.estimate_u_using_random_sampling(2e6, seed=1, min_count_per_level=None, num_chunks=1)
    # A session learns nothing of the fields in its rule.
    for rule in [block("label", "artist"), block("album", "seconds"), block("label", "seconds")]:
        training.estimate_parameters_using_expectation_maximisation(
            rule,
            estimate_without_term_frequencies=True,
            max_pairs=2e4,
            record_sample_proportion=0.05,
        )


def main() -> None:
    args = arguments().parse_args()
    clock = Clock()
    with clock.part("load"):
        db = duckdb.connect(config={"threads": args.threads, "preserve_insertion_order": False})
        db.execute("SET temp_directory = ?", [f"{args.output}.tmp"])
        db.execute("SET enable_progress_bar = false")
        load(db, args.input)
    with clock.part("compute"):
        db.execute(NORMALISE)
        linker = Linker(DuckDBAPI(db).register("records"), settings(), log_level="WARNING")
        train(linker)
        pairs = linker.inference.predict(threshold_match_probability=THRESHOLD)
        # Connected components. Single best links take several times as long for about the same F1.
        clusters = linker.clustering.cluster_pairwise_predictions_at_threshold(pairs, THRESHOLD)
    with clock.part("write"):
        db.sql(
            f"""SELECT entity[2:-2] AS entity, cluster_id AS cluster
                FROM {clusters.physical_name} JOIN raw ON raw.rowid = unique_id"""
        ).write_csv(str(args.output), sep="\t", header=True)
    clock.report()


if __name__ == "__main__":
    main()
