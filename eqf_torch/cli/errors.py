"""How the commands report trouble: one clear message, a non-zero exit, and no traceback."""

import io
import os
import signal
import sys
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from ..errors import SPELL, Message


class _Stopped(SystemExit):
    """By a signal."""


@contextmanager
def _tidy_stops() -> Iterator[None]:
    """Let the signals that would end the process at once unwind it, which removes unfinished files."""

    def stop(number: int, _: object) -> None:
        signal.signal(number, signal.SIG_DFL)  # a second one does not wait
        raise _Stopped(128 + number)

    main = threading.current_thread() is threading.main_thread()
    numbers = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if main and hasattr(signal, name)]
    numbers = [number for number in numbers if signal.getsignal(number) is signal.SIG_DFL]
    for number in numbers:
        signal.signal(number, stop)
    try:
        yield
    finally:
        for number in numbers:
            signal.signal(number, signal.SIG_DFL)


@contextmanager
def plain_errors(
    command: str, *also: type[Exception], reword: Callable[[Message], str] = str
) -> Iterator[None]:
    """Print warnings as single lines, and turn a user's mistake into a message and exit status 1.

    A mistake is a ``ValueError``, an ``OSError``, an ``ArithmeticError`` or one of ``also``. Anything else is
    a fault of ours and keeps its traceback, as everything does when ``EQF_TRACEBACK=1`` is set.
    ``reword`` spells the arguments that a message names in the terms of this command.
    """

    def show(message: Warning | str, *_: object, **__: object) -> None:
        print(f"{command}: warning: {reword(Message(message))}", file=sys.stderr)

    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors=SPELL)
    mistakes: tuple[type[Exception], ...] = (ValueError, OSError, ArithmeticError, MemoryError, *also)
    with warnings.catch_warnings(), _tidy_stops():
        warnings.showwarning = show
        try:
            yield
        except KeyboardInterrupt:
            print(f"{command}: interrupted", file=sys.stderr)
            raise SystemExit(130) from None
        except _Stopped as stop:
            print(f"{command}: terminated", file=sys.stderr)
            raise SystemExit(stop.code) from None
        except mistakes as error:
            if os.environ.get("EQF_TRACEBACK") == "1":
                raise
            print(f"{command}: error: {reword(Message(_describe(error)))}", file=sys.stderr)
            raise SystemExit(1) from None


def _describe(error: BaseException) -> object:
    if isinstance(error, OSError) and error.strerror:
        return f"{error.filename}: {error.strerror}" if error.filename else error.strerror
    if isinstance(error, MemoryError):
        return "out of memory; use a shorter recording or a smaller batch"
    return error
