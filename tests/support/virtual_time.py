"""An event loop that skips its waits, so that time-outs and watchdogs take no real time.

Loopback sockets work on it, because the kernel has delivered a write by the time it returns.
Threads and other processes do not: time would run away from them.
"""

import asyncio
import functools
import inspect
import selectors


class _Skipping(selectors.DefaultSelector):
    now_s = 0.0

    def select(self, timeout=None):
        self.now_s += 1e-9  # or a deadline that is a rounding error away would never come
        ready = super().select(0)
        if not ready:
            assert timeout is not None, "every task waits, and nothing can wake one"
            self.now_s += timeout
        return ready


class VirtualLoop(asyncio.SelectorEventLoop):
    def __init__(self):
        self._skipping = _Skipping()
        super().__init__(self._skipping)

    def time(self):
        return self._skipping.now_s

    def stall(self, seconds):
        """Time passes and nothing runs, as in a process that is frozen."""
        self._skipping.now_s += seconds


def run_virtually(coroutine):
    with asyncio.Runner(loop_factory=VirtualLoop) as runner:
        return runner.run(coroutine)


def in_virtual_time(test):
    """Decorates an `async def` test."""

    @functools.wraps(test)
    def run(*arguments, **fixtures):
        return run_virtually(test(*arguments, **fixtures))

    del run.__wrapped__  # or pytest-asyncio would take it for its own
    run.__signature__ = inspect.signature(test)
    return run
