"""Makes one SIGTERM or Ctrl-C stop a command, and keeps it from cutting a commit in half.

A single KeyboardInterrupt is not enough. Python drops one that is raised in a finalizer, py4j and ctypes may swallow
it, and a signal that another thread receives does not wake the main one. So a thread repeats it until the command ends.
"""

import _thread
import atexit
import logging
import signal
import socket
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field

_SIGNALS = (signal.SIGTERM, signal.SIGINT)
_REPEAT_SECONDS = 0.2
_CLEARING_UP_SECONDS = 20.0


@dataclass
class _Stop:
    is_watched: bool = False
    is_deferred: bool = False
    has_committed: bool = False
    asked_at: float | None = None
    cancel: list[Callable[[], None]] = field(default_factory=list)


_stop = _Stop()


@contextmanager
def stoppable() -> Iterator[None]:
    global _stop
    if threading.current_thread() is not threading.main_thread() or _stop.is_watched:
        yield
        return
    stop = _stop = _Stop(is_watched=True)
    reader, writer = socket.socketpair()
    writer.setblocking(False)
    done = threading.Event()
    watcher = threading.Thread(target=_watch, args=(reader, stop, done), daemon=True)
    watcher.start()
    muted = logging.root.manager.disable
    wakeup = signal.set_wakeup_fd(writer.fileno(), warn_on_full_buffer=False)
    handlers = {number: signal.signal(number, _interrupt) for number in _SIGNALS}
    try:
        yield
    finally:
        stop.is_deferred = True
        done.set()
        signal.set_wakeup_fd(wakeup)
        writer.close()
        watcher.join(_CLEARING_UP_SECONDS)
        for number, handler in handlers.items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)
        logging.disable(muted)
        _stop = _Stop()


def take_back_ctrl_c() -> None:
    """A new SparkContext installs a handler of its own."""
    if _in_charge():
        signal.signal(signal.SIGINT, _interrupt)


def stop_was_asked() -> bool:
    return _stop.asked_at is not None


def has_committed() -> bool:
    return _stop.has_committed


@contextmanager
def cancelled_on_stop(cancel: Callable[[], None]) -> Iterator[None]:
    """After a signal, `cancel` is called again and again, from another thread."""
    _stop.cancel.append(cancel)
    try:
        yield
    finally:
        _stop.cancel.remove(cancel)


@contextmanager
def committing() -> Iterator[None]:
    """A signal may cancel Spark's jobs here, but raises nothing. If the block succeeds, it has come too late."""
    if not _in_charge():
        yield
        return
    if stop_was_asked():
        raise KeyboardInterrupt
    _stop.is_deferred = True
    try:
        yield
    except BaseException:
        _stop.is_deferred = False
        raise
    _stop.has_committed = True
    # While Python shuts down, a signal would still turn the exit code into a failure.
    atexit.unregister(_ignore_signals)
    atexit.register(_ignore_signals)


@contextmanager
def stoppable_again() -> Iterator[None]:
    """For long work after a commit."""
    was_deferred, _stop.is_deferred = _stop.is_deferred, False
    try:
        yield
    finally:
        _stop.is_deferred = was_deferred


def _in_charge() -> bool:
    return _stop.is_watched and threading.current_thread() is threading.main_thread()


def _interrupt(*_: object) -> None:
    _stop.asked_at = _stop.asked_at or time.monotonic()
    logging.disable()  # py4j logs a stack for each call that is cut short, past the masking of credentials
    # Clearing up is done while an exception is being handled, and is given some time.
    if _stop.is_deferred or (_is_clearing_up() and time.monotonic() - _stop.asked_at < _CLEARING_UP_SECONDS):
        return
    raise KeyboardInterrupt


def _is_clearing_up() -> bool:
    return sys.exc_info()[1] is not None


def _watch(reader: socket.socket, stop: _Stop, done: threading.Event) -> None:
    with reader:
        while (numbers := reader.recv(64)) and not set(numbers) & set(_SIGNALS):
            pass
        if numbers:
            stop.asked_at = stop.asked_at or time.monotonic()
            threading.Thread(target=_keep_cancelling, args=(stop, done), daemon=True).start()
        while not done.wait(_REPEAT_SECONDS):
            if sys.platform == "win32":
                _thread.interrupt_main(signal.SIGTERM)
            else:
                signal.pthread_kill(threading.main_thread().ident or 0, signal.SIGTERM)


def _keep_cancelling(stop: _Stop, done: threading.Event) -> None:
    while not done.is_set():
        for cancel in list(stop.cancel):
            with suppress(Exception):  # Spark may have had the signal too
                cancel()
        done.wait(_REPEAT_SECONDS)


def _ignore_signals() -> None:
    for number in _SIGNALS:
        signal.signal(number, signal.SIG_IGN)
