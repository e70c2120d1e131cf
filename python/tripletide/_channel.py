"""The one way from a graph and its results to the workers."""

import threading
import warnings
from collections.abc import Callable
from typing import TYPE_CHECKING

from tripletide._native import Engine

if TYPE_CHECKING:
    from tripletide._native import _Answer


class GraphWarning(UserWarning):
    """What the command would print as a warning."""


class Channel:
    def __init__(self, arguments: list[str]) -> None:
        self.engine = Engine(arguments)
        self.lock = threading.Lock()
        # Counts the changes of the graph.
        self.version = 0
        # The results that have been dropped. The collector may run while the lock is held.
        self.dropped: list[int] = []
        self.ask(Engine.ready)

    def ask(self, request: Callable[[Engine], "_Answer"]) -> "_Answer":
        with self.lock:
            while self.dropped:
                self.engine.detach(self.dropped.pop())
            answer = request(self.engine)
        for warning in answer[3]:
            warnings.warn(warning, GraphWarning, stacklevel=4)
        return answer

    def close(self) -> None:
        with self.lock:
            self.engine.close()
