"""A seeded patch for a generated graph, and the graph that it leaves."""

import random
from pathlib import Path

EPOCHS = 20
CHANGES = 100


def write_changes(graph: Path) -> tuple[Path, Path]:
    """Writes epochs that in turn remove and add triples. Returns the patch and the final graph.

    A new triple has the subject of one random triple and the object of another, so that changes
    fall on hubs as often as the graph's own edges do.
    """
    patch, final = graph.with_suffix(".rdfp"), graph.with_suffix(".final.nt")
    if final.exists():
        return patch, final
    generator, size = random.Random(0), graph.stat().st_size
    removed: set[bytes] = set()
    added: list[bytes] = []
    with graph.open("rb") as lines, patch.open("wb") as out:

        def pick() -> bytes:
            lines.seek(generator.randrange(size - 1024))
            lines.readline()
            return lines.readline()

        for _ in range(EPOCHS):
            old = [pick() for _ in range(CHANGES)]
            new = [b" ".join(pick().split(b" ")[:2] + pick().split(b" ")[2:]) for _ in old]
            for code, triples in ((b"D ", old), (b"A ", new)):
                out.write(b"TX .\n" + b"".join(code + triple for triple in triples) + b"TC .\n")
            removed.update(old)
            added = [triple for triple in added if triple not in old] + new
    partial = final.with_suffix(".partial")
    with graph.open("rb") as lines, partial.open("wb") as out:
        out.writelines(line for line in lines if line not in removed)
        out.writelines(added)
    partial.rename(final)
    return patch, final
