"""Runs that last: resuming from saved state, endless change, an idle feed, and too many workers."""

import json
import os
import shutil
import statistics
import subprocess
import threading
import time
from pathlib import Path
from typing import IO

from benches.answers import check_numbers
from benches.changes import CHANGES, write_changes
from benches.core import CONVERGED
from benches.measure import Bench
from benches.tables import Target, print_targets, print_times

EPOCHS = 100_000
# The changes of each kind in one of them, and how many epochs a new triple stays.
CHURN, LIFE = 5, 100
IDLE_SECONDS = 20


def run(bench: Bench, scale: int) -> None:
    graph = bench.kronecker(scale)
    print(f"\n## Runs that last, Kronecker scale {scale}\n")
    saved, state, new = (bench.folder / name for name in ("saved", "state", "new.nt"))
    rows = write_changes(graph)[0].read_text().splitlines(keepends=True)
    new.write_text("".join([row[2:] for row in rows if row.startswith("A ")][:CHANGES]))

    text = bench.ours("pagerank from text", "pagerank", graph, "--add", new)
    saving = bench.ours("pagerank from text, saving", "pagerank", graph, "--state", saved)
    resumed = bench.ours("pagerank resumed", "pagerank", "--state", state, "--add", new)
    crowded = bench.ours("pagerank, 8 workers", "pagerank", graph, "--add", new, workers=8)
    for _ in range(bench.repeats):
        for folder in (saved, state):
            shutil.rmtree(folder, ignore_errors=True)
        bench.race([text, crowded, saving], repeats=1)
        shutil.copytree(saved, state)
        os.sync()
        bench.race([resumed], repeats=1)
    check_numbers(resumed, text, CONVERGED)
    print(f"- the state has {sum(file.stat().st_size for file in saved.iterdir()) / 1e6:.0f} MB")
    print_times([text, saving, resumed, crowded])
    whole = text.median("total")
    print_targets(
        [
            Target("From text over resumed", whole / resumed.median("total"), 4),
            Target("Twice the time over that of 8 workers", 2 * whole / crowded.median("total"), 1),
            *churn(bench, saved),
            idle(bench, saved),
        ]
    )


def follower(bench: Bench, *args: str | Path) -> subprocess.Popen[bytes]:
    command: list[str | Path] = [bench.binary, "pagerank", f"--workers={bench.workers}", "--follow"]
    return subprocess.Popen([*command, *args], stdin=subprocess.PIPE, stdout=subprocess.DEVNULL)


def churn(bench: Bench, state: Path) -> list[Target]:
    """Each epoch adds triples whose terms were never seen, and removes as many older ones."""
    process = follower(bench, "--state", state, "--changes", "-", "--stats", bench.stats)
    memory: list[int] = []

    def rows(code: str, epoch: int) -> str:
        node = "http://example.org/kronecker/node"
        numbers = range(epoch * CHURN, (epoch + 1) * CHURN)
        return "".join(f"{code} <{node}/new-{n}> <u:p> <{node}/{n % 1000}> .\n" for n in numbers)

    def feed(pipe: IO[bytes]) -> None:
        for epoch in range(EPOCHS):
            pipe.write(f"TX .\n{rows('A', epoch)}{rows('D', epoch - LIFE)}TC .\n".encode())
            if epoch % 1000 == 0:
                pages = Path(f"/proc/{process.pid}/statm").read_text().split()[1]
                memory.append(int(pages) * os.sysconf("SC_PAGE_SIZE"))
        pipe.close()

    writer = threading.Thread(target=feed, args=[process.stdin])
    writer.start()
    if process.wait() != 0:
        raise SystemExit("the run of many epochs failed")
    writer.join()
    seconds = [epoch["seconds"] for epoch in json.loads(bench.stats.read_text())["epochs"]]
    targets = []
    for name, values, unit in (("memory, MB", memory, 1e-6), ("latency, ms", seconds, 1e3)):
        tenth = len(values) // 10
        early, late = (statistics.median(values[at:][:tenth]) * unit for at in (tenth, -tenth))
        measure = f"{EPOCHS:,} epochs, {name}: 1.2x the early {early:.3g} over the late {late:.3g}"
        targets.append(Target(measure, 1.2 * early / late, 1))
    return targets


def idle(bench: Bench, state: Path) -> Target:
    patch = bench.folder / "idle.rdfp"
    patch.write_text("")
    process = follower(bench, "--state", state, "--changes", patch)

    def busy() -> float:
        tasks = Path(f"/proc/{process.pid}/task").glob("*/schedstat")
        return sum(int(task.read_text().split()[0]) for task in tasks) / 1e9

    time.sleep(IDLE_SECONDS / 2)
    before = busy()
    time.sleep(IDLE_SECONDS)
    share = (busy() - before) / IDLE_SECONDS
    process.terminate()
    process.wait()
    return Target(f"1% of a core over what an idle --follow takes ({share:.2%})", 0.01 / share, 1)
