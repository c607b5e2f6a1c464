"""Progress reports for ``verbose=1``."""

from __future__ import annotations

import sys
import time
from typing import Any


class Progress:
    """One line, rewritten in a terminal or a notebook. A log file gets a new line now and then.

    `stage` goes before each report.
    """

    stage = ""

    def __init__(self, label: str, verbose: int) -> None:
        self._label, self._verbose = label, verbose
        self._started, self._shown, self._width = time.monotonic(), -float("inf"), 0
        self._pending = ""
        if verbose:
            self._rewrites = "ipykernel" in sys.modules or sys.stdout.isatty()

    def __enter__(self) -> Progress:
        # Much may come before the first report, which this line must not delay.
        self.update("started")
        self._shown = -float("inf")
        return self

    def __exit__(self, *exception: object) -> None:
        if self._pending:
            self._write()
        if self._width and self._rewrites:
            print(flush=True)

    def update(self, text: str) -> None:
        """Report the state. Above ``verbose=1`` no report is skipped."""
        if self._verbose:
            self._pending = self.stage + text
            pause = 0.1 if self._rewrites else 2.0
            if self._verbose > 1 or time.monotonic() - self._shown >= pause:
                self._write()

    def iteration(self, state: Any) -> None:
        """A callback for the engine's loop."""
        self.update(
            f"iteration {state.n_iter}, objective {state.objective:.8g}, "
            f"residual {state.residual:.1e}"
        )

    def _write(self) -> None:
        self._shown = time.monotonic()
        line = f"{self._label}: {self._pending} [{self._shown - self._started:.1f} s]"
        self._pending, self._width = "", max(self._width, len(line))
        if self._rewrites:
            print("\r" + line.ljust(self._width), end="", flush=True)
        else:
            print(line, flush=True)
