"""Runs programs in turn, and takes their time and peak memory."""

import json
import os
import resource
import statistics
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from pathlib import Path

# The figures of one run: seconds, and `memory` in bytes.
Figures = dict[str, float]


@dataclass
class Contestant:
    """One program on one task."""

    name: str
    output: Path
    run: Callable[[], Figures]
    runs: list[Figures] = field(default_factory=list)

    def median(self, figure: str) -> float:
        return statistics.median(run[figure] for run in self.runs)


@dataclass
class Bench:
    """Where things are, and how many threads everyone gets."""

    binary: Path
    folder: Path
    workers: int
    repeats: int

    @property
    def stats(self) -> Path:
        """The `--stats` of our last run."""
        return self.folder / "stats.json"

    def kronecker(self, scale: int) -> Path:
        path = self.folder / f"kronecker-{scale}.nt"
        if not path.exists():
            generate = ["generate", "kronecker", "--scale", str(scale), "-o", str(path)]
            subprocess.run([self.binary, *generate], check=True)
        return path

    def ours(self, name: str, *args: str | Path, workers: int | None = None) -> Contestant:
        output = self._output(name)
        command = [self.binary, *args, "--workers", str(workers or self.workers)]

        def run() -> Figures:
            figures, _ = execute([*command, "-o", output, "--stats", self.stats])
            report = json.loads(self.stats.read_text())
            figures |= {part: report[f"{part}_seconds"] for part in ("load", "compute", "write")}
            figures |= {key: report[key] for key in ("triples", "modularity") if key in report}
            figures["memory"] = report["peak_rss_bytes"] or figures["memory"]
            if report["epochs"]:
                figures["epoch"] = statistics.median(epoch["seconds"] for epoch in report["epochs"])
            for kind in ("added", "removed"):
                if times := [epoch["seconds"] for epoch in report["epochs"] if epoch[kind]]:
                    figures[kind] = statistics.median(times)
            return figures

        return Contestant(f"tripletide {name}", output, run)

    def two_at_once(self, name: str, *args: str | Path) -> Contestant:
        """Two runs of one worker that share nothing but the machine."""
        outputs = [self._output(name), self._output(f"{name}, second")]
        commands = [[self.binary, *args, "--workers=1", "-o", output] for output in outputs]

        def run() -> Figures:
            outputs[1].unlink(missing_ok=True)
            with ThreadPoolExecutor() as pool:
                return {"total": max(run[0]["total"] for run in pool.map(execute, commands))}

        return Contestant(f"tripletide {name}", outputs[0], run)

    def peer(self, name: str, module: str, graph: Path, *args: str) -> Contestant:
        output = self._output(name)
        command: list[str | Path] = [sys.executable, "-m", f"benches.peers.{module}", graph, output]

        def run() -> Figures:
            figures, printed = execute([*command, "--threads", str(self.workers), *args])
            *earlier, last = printed.splitlines()
            parts: Figures = json.loads(last)
            if earlier and earlier[-1].startswith('{"'):
                figures |= json.loads(earlier[-1])
            # A peer is not charged for starting Python or Spark, nor for its imports.
            return figures | parts | {"total": sum(parts.values())}

        return Contestant(name, output, run)

    def race(self, contestants: Sequence[Contestant], repeats: int | None = None) -> None:
        """Runs each in turn, several times over, so that all meet the same noise."""
        for _ in range(repeats or self.repeats):
            for contestant in contestants:
                print(f"running {contestant.name}", file=sys.stderr)
                # Replacing a large file makes the file system write the new one out at once.
                contestant.output.unlink(missing_ok=True)
                # Writing out the files of earlier runs would take a core from this one.
                os.sync()
                contestant.runs.append(contestant.run())

    def _output(self, name: str) -> Path:
        return self.folder / ("".join(c if c.isalnum() else "-" for c in name) + ".tsv")


def execute(command: Sequence[str | Path]) -> tuple[Figures, str]:
    """Runs a command, and returns its time and memory, and what it printed."""
    for path in command:
        if isinstance(path, Path) and path.is_file():
            warm(path)
    with tempfile.TemporaryFile("w+") as printed:
        start, used = time.perf_counter(), processor_time()
        process = subprocess.Popen(command, stdout=printed)
        peaks: dict[int, int] = {}
        ended = threading.Event()

        def watch() -> None:
            while not ended.wait(0.2):
                note_peaks(process.pid, peaks)

        watcher = threading.Thread(target=watch)
        watcher.start()
        status = process.wait()
        seconds = time.perf_counter() - start
        ended.set()
        watcher.join()
        if status != 0:
            sys.exit(f"failed: {' '.join(map(str, command))}")
        printed.seek(0)
        memory = max(peaks.values(), default=0)
        return {"total": seconds, "cpu": processor_time() - used, "memory": memory}, printed.read()


def processor_time() -> float:
    """The seconds that the finished children of this process have used."""
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def warm(path: Path) -> None:
    """Brings a file into the page cache, which a shared machine may have emptied."""
    with path.open("rb", buffering=0) as file:
        block = bytearray(1 << 20)
        while file.readinto(block):
            pass


def note_peaks(pid: int, peaks: dict[int, int]) -> None:
    """Notes the peak memory of a process and of its descendants, as Linux reports it."""
    try:
        for line in Path(f"/proc/{pid}/status").read_text().splitlines():
            if line.startswith("VmHWM:"):
                peaks[pid] = int(line.split()[1]) * 1024
        for task in os.listdir(f"/proc/{pid}/task"):
            for child in Path(f"/proc/{pid}/task/{task}/children").read_text().split():
                note_peaks(int(child), peaks)
    except OSError:
        pass
