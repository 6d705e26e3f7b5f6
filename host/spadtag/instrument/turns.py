"""Letting threads take turns on one device."""

import threading
from collections.abc import Callable, Generator, Iterator
from contextlib import contextmanager
from functools import wraps
from typing import Any, TypeVar, cast

from ..errors import DeviceError

_WAIT_S = 5.0
_Item = TypeVar("_Item")
_Method = TypeVar("_Method", bound=Callable[..., Any])


class Turns:
    """A lock that outwaits a short call of another thread, and refuses to wait for a long one."""

    def __init__(self) -> None:
        self._lock = threading.RLock()

    @contextmanager
    def take(self) -> Iterator[None]:
        """Have the device for a block."""
        if not self._lock.acquire(timeout=_WAIT_S):
            raise DeviceError(
                "The device is in use by another thread. Wait until that call returns, or begin the run with "
                "start(), which lets any thread take snapshots."
            )
        try:
            yield
        finally:
            self._lock.release()

    def stepwise(self, stream: Generator[_Item]) -> Generator[_Item]:
        """Have the device while each item of `stream` is made, and while it is closed."""
        try:
            while True:
                with self.take():
                    try:
                        item = next(stream)
                    except StopIteration:
                        return
                yield item
        finally:
            with self._lock:
                stream.close()


def in_turn(method: _Method) -> _Method:
    """Make a method take the turn of its object's `_turns`."""

    @wraps(method)
    def taking(self: Any, *args: Any, **options: Any) -> Any:
        with self._turns.take():
            return method(self, *args, **options)

    return cast(_Method, taking)
