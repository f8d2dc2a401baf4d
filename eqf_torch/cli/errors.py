"""How the commands report trouble: one clear message, a non-zero exit, and no traceback."""

import io
import os
import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from ..errors import SPELL, Message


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
    with warnings.catch_warnings():
        warnings.showwarning = show
        try:
            yield
        except KeyboardInterrupt:
            print(f"{command}: interrupted", file=sys.stderr)
            raise SystemExit(130) from None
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
