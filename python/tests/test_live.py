import os
import signal
import subprocess
import sys

import pytest

from tripletide import Graph, InputError, UsageError

E = "http://example.org/"


def changes(result, **options):
    return [tuple(row.values()) for row in result.changes(**options).to_pylist()]


def test_an_update_is_one_epoch_or_nothing():
    graph = Graph("examples/rivers.ttl")
    degrees = graph.degree()
    applied = graph.update(
        "DELETE WHERE { ?river :flowsInto :Rhine } ; INSERT DATA { :Isar :flowsInto :Danube }"
    )
    assert applied[:3] == (1, 1, 3) and degrees[":Danube"]["in"] == 2
    with pytest.raises(InputError, match="update:1:"):
        graph.update("CLEAR ALL ; INSERT")
    with pytest.raises(UsageError, match="either"):
        graph.update("CLEAR ALL", add=[(":a", ":b", ":c")])
    graph.update("INSERT DATA { GRAPH :g { :a :b :c } }")
    copy = "INSERT { GRAPH :h { ?s :q ?o } } WHERE { ?s :b ?o }"
    assert [graph.update(copy, default_graph=it).added for it in ("unnamed", "union")] == [0, 1]


def test_labels_and_the_changes_of_the_top_rows():
    graph = Graph("examples/basins.ttl")
    degrees = graph.degree(with_labels=True)
    assert degrees[":NorthSea"]["label"] == "North Sea" and degrees[":Rhine"]["label"] is None
    [first] = changes(degrees, top=1)
    graph.add([(f":{number}", ":flowsInto", ":BlackSea") for number in range(50)])
    gone, new = changes(degrees, top=1)
    assert gone == (1, -1, *first[2:]) and new[:3] == (1, 1, E + "BlackSea")


def test_ranks_are_quiet_in_changes_and_exact_in_tables():
    ring = [(number, (number + 1) % 500) for number in range(500)]
    graph = Graph.from_triples(ring)
    quiet, loud = graph.pagerank(), graph.pagerank(tolerance=1e-6)
    assert len(changes(quiet)) == len(changes(loud)) == 500
    graph.add([(1000, 1001), (1001, 1000)])
    assert quiet[0]["rank"] == pytest.approx(1 / 502, rel=1e-3)
    assert (len(changes(quiet)), len(changes(loud))) == (2, 1002)


def test_changes_go_on_from_a_state(tmp_path):
    state = tmp_path / "kg"
    with Graph("examples/rivers.ttl", state=state) as graph:
        assert len(changes(graph.pagerank())) == 9
        parts = graph.components()
        assert len(changes(parts)) == 9
        graph.add([(":Isar", ":flowsInto", ":Danube")])
    killed = f"""
import os, signal, tripletide
graph = tripletide.Graph(state={str(state)!r})
graph.add([(":Lech", ":flowsInto", ":Danube")])
parts = graph.components()
assert parts.changes()["epoch"].to_pylist() == [1, 2]
os.kill(os.getpid(), signal.SIGKILL)
"""
    assert (
        subprocess.run([sys.executable, "-c", killed], env=os.environ).returncode == -signal.SIGKILL
    )
    for expected in ([(1, 1, E + "Isar"), (2, 1, E + "Lech")], []):
        with Graph(state=state) as graph:
            assert [row[:3] for row in changes(graph.components())] == expected
            assert bool(changes(graph.pagerank())) == bool(expected)
