"""Checks that two result files agree. A benchmark whose answers differ fails."""

import sys

from benches.measure import Contestant


def read(contestant: Contestant) -> dict[str, str]:
    with contestant.output.open() as lines:
        next(lines)
        rows = (line.rstrip("\n").split("\t") for line in lines)
        # DuckDB puts quotes around a name that has a #.
        return {row[0].strip('"'): row[-1] for row in rows}


def pairs(ours: Contestant, theirs: Contestant) -> list[tuple[str, str]]:
    left, right = read(ours), read(theirs)
    if not left or left.keys() != right.keys():
        sys.exit(f"{ours.name} and {theirs.name} have different vertices")
    return [(value, right[vertex]) for vertex, value in left.items()]


def check_numbers(ours: Contestant, theirs: Contestant, tolerance: float) -> None:
    numbers = [(float(a), float(b)) for a, b in pairs(ours, theirs)]
    worst = max(abs(a - b) / (max(abs(a), abs(b)) or 1) for a, b in numbers)
    if not worst <= tolerance:
        sys.exit(f"{ours.name} and {theirs.name} differ by {worst:.1e}, over {tolerance:.0e}")
    print(f"- {ours.name} agrees with {theirs.name} within {worst:.1e}")


def check_proportions(ours: Contestant, theirs: Contestant, tolerance: float) -> None:
    """For a peer that lacks the vertices without edges, which scales all other ranks alike."""
    left, right = read(ours), read(theirs)
    if not right or not right.keys() <= left.keys():
        sys.exit(f"{theirs.name} has no vertices, or some that {ours.name} lacks")
    total = sum(float(left[vertex]) for vertex in right)
    worst = max(abs(float(left[vertex]) / total / float(it) - 1) for vertex, it in right.items())
    if not worst <= tolerance:
        sys.exit(f"{ours.name} and {theirs.name} differ by {worst:.1e}, over {tolerance:.0e}")
    print(f"- {ours.name} agrees with {theirs.name} within {worst:.1e}")


def check_partition(ours: Contestant, theirs: Contestant) -> None:
    matched = set(pairs(ours, theirs))
    if not len(matched) == len({a for a, _ in matched}) == len({b for _, b in matched}):
        sys.exit(f"{ours.name} and {theirs.name} group the vertices differently")
    print(f"- {ours.name} has the {len(matched)} groups of {theirs.name}")


def check_same(ours: Contestant, theirs: Contestant) -> None:
    if ours.output.read_bytes() != theirs.output.read_bytes():
        sys.exit(f"{ours.name} and {theirs.name} differ")
    print(f"- {ours.name} has the bytes of {theirs.name}")


def check_rows(ours: Contestant, theirs: Contestant, columns: int | None = None) -> None:
    """The same rows in any order, or the same first `columns` of them."""

    def digest(contestant: Contestant) -> tuple[int, int]:
        with contestant.output.open("rb") as lines:
            rows = [hash(tuple(line.split(b"\t")[:columns])) for line in lines]
        return len(rows) - 1, sum(rows)

    found = digest(ours)
    if found[0] == 0 or found != digest(theirs):
        sys.exit(f"{ours.name} and {theirs.name} have different rows, or none")
    print(f"- {ours.name} has the {found[0]} rows of {theirs.name}")
