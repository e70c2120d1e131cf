"""Makes a large dump with real names and literals, from copies of any RDF.

    python -m benches.dumps COPIES OUT.nt|OUT.ttl FILE...

The copies share their predicates, classes and untagged literals. Every other IRI moves to a
namespace of its copy, and blank nodes and tagged literals get the number of theirs.
"""

import gzip
import io
import sys
from collections import Counter
from collections.abc import Iterable, Sequence
from pathlib import Path

import pyoxigraph as ox

TYPE = ox.NamedNode("http://www.w3.org/1999/02/22-rdf-syntax-ns#type")
# Stands for the number of the copy, until the text is written.
COPY = "COPYNUMBER"
PREFIXES = 64


def read(files: Iterable[Path]) -> list[ox.Triple]:
    """The distinct triples, subject by subject."""
    triples: set[ox.Triple] = set()
    for path in files:
        text = path.read_bytes()
        if path.suffix == ".gz":
            text, path = gzip.decompress(text), path.with_suffix("")
        syntax = ox.RdfFormat.from_extension(path.suffix[1:])
        quads = ox.parse(text, format=syntax, lenient=True, rename_blank_nodes=True)
        triples.update(quad.triple for quad in quads)
    return sorted(triples, key=str)


def namespace(iri: str) -> str:
    return iri[: max(iri.rfind("/"), iri.rfind("#"), iri.find(":")) + 1]


def template(triples: Sequence[ox.Triple], syntax: ox.RdfFormat) -> bytes:
    """The text of one copy."""
    shared = {it.predicate for it in triples} | {
        it.object for it in triples if it.predicate == TYPE
    }
    namespaces: Counter[str] = Counter()
    labels: dict[str, str] = {}

    def own(term: object) -> str:
        if isinstance(term, ox.BlankNode):
            return labels.setdefault(term.value, f"_:b{len(labels)}-{COPY}")
        if isinstance(term, ox.Literal) and term.language:
            return f"{ox.Literal(f'{term.value} {COPY}')}@{term.language}"
        if not isinstance(term, ox.NamedNode):
            return str(term)
        old = new = namespace(term.value)
        if term not in shared:
            new = f"{old[:-1]}-{COPY}{old[-1:]}"
        namespaces[new] += 1
        return f"<{new}{term.value[len(old) :]}>"

    text = "".join(f"{own(s)} {own(p)} {own(o)} .\n" for s, p, o in triples).encode()
    if syntax == ox.RdfFormat.N_TRIPLES:
        return text
    prefixes = {f"n{n}": iri for n, (iri, _) in enumerate(namespaces.most_common(PREFIXES))}
    turtle = io.BytesIO()
    parsed = ox.parse(text, format=ox.RdfFormat.N_TRIPLES, lenient=True)
    ox.serialize(parsed, turtle, syntax, prefixes=prefixes)
    return turtle.getvalue()


def write(files: Iterable[Path], copies: int, output: Path) -> None:
    syntax = ox.RdfFormat.TURTLE if output.suffix == ".ttl" else ox.RdfFormat.N_TRIPLES
    text = template(read(files), syntax)
    partial = output.with_suffix(".partial")
    with partial.open("wb") as dump:
        for copy in range(copies):
            dump.write(text.replace(COPY.encode(), b"%d" % copy))
    partial.rename(output)


if __name__ == "__main__":
    if len(sys.argv) < 4:
        sys.exit(__doc__)
    write(map(Path, sys.argv[3:]), int(sys.argv[1]), Path(sys.argv[2]))
