"""Local workers: fresh interpreters that talk through pipes.

Unlike `multiprocessing`, they never import the user's script again, one's death spares the others,
and none outlives its parent.
"""

from __future__ import annotations

import contextlib
import os
import pickle
import queue
import signal
import subprocess
import sys
import threading
from typing import IO

from srn.errors import SrnError
from srn.native import threads
from srn.native.threads import cores
from srn.workers.tasks import Copy

_ATTEMPTS = 3
_BOOT = "import sys; sys.path[:] = sys.argv[1:]; from srn.workers.processes import serve; serve()"


class Processes:
    """Local workers, each started on first need and tended by a thread."""

    def __init__(self, work: bytes, count: int) -> None:
        self.count = self.room = count
        self._work = work
        self._idle: list[subprocess.Popen[bytes]] = []
        self._started: list[subprocess.Popen[bytes]] = []
        self._replies: queue.Queue[tuple[int, bytes | SrnError | None]] = queue.Queue()
        self._lock, self._closed = threading.Lock(), False

    def submit(self, number: int, task: bytes) -> None:
        threading.Thread(target=self._tend, args=(number, task), daemon=True).start()

    def receive(self) -> tuple[int, bytes | None]:
        while True:
            with contextlib.suppress(queue.Empty):  # On Windows an endless wait is deaf to Ctrl-C.
                number, reply = self._replies.get(timeout=0.5)
                if isinstance(reply, SrnError):
                    raise reply
                return number, reply

    def close(self) -> None:
        with self._lock:
            self._closed = True
        for process in self._started:
            process.kill()
        for process in self._started:
            with contextlib.suppress(OSError), process:
                pass

    def _tend(self, number: int, task: bytes) -> None:
        reply: bytes | SrnError | None = None
        for _ in range(_ATTEMPTS):
            reply = None
            try:
                process, fresh = self._worker()
            except OSError as error:
                reply = SrnError(f"cannot start a worker process: {error}; try fewer jobs")
                break
            assert process.stdin and process.stdout
            try:
                if fresh:
                    reply = SrnError("worker processes die as they start; use one job")
                    pickle.load(process.stdout)
                    reply = None
                    _send(process.stdin, self._work)
                _send(process.stdin, task)
                reply = pickle.load(process.stdout)
            except (OSError, EOFError, ValueError, pickle.UnpicklingError):
                process.kill()
            else:
                self._idle.append(process)
                break
        self._replies.put((number, reply))

    def _worker(self) -> tuple[subprocess.Popen[bytes], bool]:
        with self._lock:
            if self._closed:
                raise OSError("the run has ended")
            while self._idle:
                if (process := self._idle.pop()).poll() is None:
                    return process, False
            share = dict.fromkeys(threads.SETTINGS, str(max(1, cores() // self.count)))
            process = subprocess.Popen(
                [sys.executable, "-c", _BOOT, *map(str, sys.path)],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                env=share | dict(os.environ),
                start_new_session=True,  # Ctrl-C goes to the parent alone, which then stops us.
            )
            self._started.append(process)
            return process, True


def _send(pipe: IO[bytes], message: bytes) -> None:
    pickle.dump(message, pipe)
    pipe.flush()


def serve() -> None:
    """The life of a local worker."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    requests, replies = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # What a model's function prints must not pass for a reply.
    inbox: queue.Queue[bytes] = queue.Queue()

    def listen() -> None:
        try:
            while True:
                inbox.put(pickle.load(requests))
        finally:
            os._exit(0)  # The parent has gone, so stop even in the middle of a task.

    threading.Thread(target=listen, daemon=True).start()
    with contextlib.suppress(BrokenPipeError):
        _send(replies, b"ready")
        copy = Copy(inbox.get())
        while True:
            _send(replies, copy.reply(inbox.get()))
