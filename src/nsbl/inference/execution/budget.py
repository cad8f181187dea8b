"""When a fit must stop improving its answer, and give the best that it has."""

import contextlib
import math
import signal
import threading
import time
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

Reason = Literal["budget", "time", "interrupt"]


@dataclass
class Budget:
    """The limits of a fit. Work is counted in operations, so that a seed fixes the result."""

    most: float = math.inf
    deadline: float = math.inf  # by the monotonic clock
    work: float = 0.0
    reason: Reason | None = None  # why it ended, once a stage has been cut short by it
    is_interrupted: bool = False

    @property
    def left(self) -> float:
        return max(self.most - self.work, 0.0)

    @contextlib.contextmanager
    def at_most(self, work: float) -> Iterator[None]:
        """Give a stage this much more work. Its running out does not end the fit."""
        most, reason = self.most, self.reason
        self.most = min(most, self.work + work)
        try:
            yield
        finally:
            self.most, self.reason = most, reason if self.reason == "budget" else self.reason

    def has_ended(self) -> bool:
        """Whether a limit has been passed. The first one found is kept as `reason`."""
        passed: dict[Reason, bool] = {
            "interrupt": self.is_interrupted,
            "budget": self.work > self.most,
            "time": time.monotonic() > self.deadline,
        }
        self.reason = self.reason or next((why for why in passed if passed[why]), None)
        return self.reason is not None


@contextlib.contextmanager
def ended_by_interrupt(budget: Budget) -> Iterator[None]:
    """Make one Ctrl-C end the budget, and a second stop at once. A program's own handler stays."""
    is_main = threading.current_thread() is threading.main_thread()
    if not is_main or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
        yield
        return

    def handle(number: int, frame: object) -> None:
        budget.is_interrupted = True
        signal.signal(signal.SIGINT, signal.default_int_handler)

    signal.signal(signal.SIGINT, handle)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, signal.default_int_handler)
