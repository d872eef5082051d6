"""Keeps Ctrl-C working while the compiler runs."""

import threading
from collections.abc import Callable
from concurrent.futures import Future, wait
from typing import TypeVar

T = TypeVar("T")


def interruptible(work: Callable[[], T]) -> T:
    """`work()`, in another thread. Python handles signals only while its main thread is outside compiled code."""
    outcome: Future[T] = Future()

    def target() -> None:
        try:
            outcome.set_result(work())
        except BaseException as error:
            outcome.set_exception(error)

    threading.Thread(target=target, daemon=True).start()
    while not wait([outcome], timeout=0.1).done:  # On Windows, no signal ends a wait.
        pass
    return outcome.result()
