"""Standard output and error that cannot cost a command its files."""

import errno
import io
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stderr, redirect_stdout, suppress
from typing import Any, TextIO

_CLOSED_PIPE = (errno.EPIPE, errno.EINVAL)  # Windows gives the second


class _Unfailing:
    """A stream that keeps its error for later, and drops the text that it cannot write."""

    def __init__(self, stream: TextIO | None) -> None:
        if isinstance(stream, io.TextIOWrapper):  # a redirected one may have no α or µ
            stream.reconfigure(errors="backslashreplace")
        self._stream = stream or io.StringIO()
        self.error: OSError | None = None

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)

    def write(self, text: str) -> int:
        with self._keeping_error():
            self._stream.write(text)
        return len(text)

    def flush(self) -> None:
        with self._keeping_error():
            self._stream.flush()

    @contextmanager
    def _keeping_error(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            self.error = error
            # Python flushes the stream once more as it exits.
            with suppress(OSError), open(os.devnull, "wb") as nowhere:
                os.dup2(nowhere.fileno(), self._stream.fileno())


@contextmanager
def unfailing_streams() -> Iterator[None]:
    """The command goes on if it cannot print, as when it is piped into `head`. It then exits 1."""
    out: Any = _Unfailing(sys.stdout)
    err: Any = _Unfailing(sys.stderr)
    with redirect_stdout(out), redirect_stderr(err):
        try:
            yield
        except SystemExit as end:
            out.flush()
            if end.code or out.error is None:
                raise
            if out.error.errno not in _CLOSED_PIPE:
                print(f"Error: Cannot print the results: {out.error.strerror}.", file=err)
            sys.exit(1)
