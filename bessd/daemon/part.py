"""How each thing that runs beside the loop follows the site file, at a start and at a reload."""

import threading
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import AbstractContextManager, ExitStack
from functools import partial
from queue import SimpleQueue
from typing import Generic, TypeVar

import structlog

from bessd.config.site import Site
from bessd.control.cycle import Cycle

log = structlog.get_logger()

Apply = Callable[[], None]
T = TypeVar("T", bound=AbstractContextManager[object])


class Part:
    """A site file applies whole or not at all: no part applies it until all have prepared."""

    def prepare(self, site: Site) -> Apply | None:
        """Off the loop. It may be slow, may refuse with `InputError`, and changes nothing.

        What it returns is called between two cycles. That must be quick and must not fail, so it
        leaves slow work to the `Background`.
        """
        return None

    def observe(self, cycle: Cycle) -> None:
        """On the loop, after each cycle."""

    def close(self) -> None:
        """After the last cycle, or after a start that failed."""


class Background:
    """One thread for the slow work that follows a start or a reload, in the order given."""

    def __init__(self) -> None:
        self._jobs: SimpleQueue[tuple[Apply, Future[None]] | None] = SimpleQueue()
        self._thread = threading.Thread(target=self._work, name="background", daemon=True)

    def submit(self, job: Apply) -> Future[None]:
        done: Future[None] = Future()
        self._jobs.put((job, done))
        return done

    def start(self) -> None:
        if not self._thread.ident:
            self._thread.start()

    def finish(self) -> None:
        self._jobs.put(None)
        self.start()
        self._thread.join()

    def _work(self) -> None:
        for job, done in iter(self._jobs.get, None):
            awaited = done.set_running_or_notify_cancel()
            try:
                job()
            except Exception:
                log.exception("a part of the daemon failed to start or stop; control goes on")
            if awaited:
                done.set_result(None)


class Reopened(Part, Generic[T]):
    """A server or a writer, which is replaced when the settings that it depends on change.

    `settings` and `build` run in `prepare`. What `build` returns is entered in the background,
    after the one before it has been left. If it has an `observe`, that gets each cycle from the
    moment that the site file applies.
    """

    def __init__(
        self,
        background: Background,
        settings: Callable[[Site], object],
        build: Callable[[Site], T | None],
    ) -> None:
        self._background, self._settings, self._build = background, settings, build
        self._in_force: object = object()
        self._entered = ExitStack()
        self._observe: Callable[[Cycle], None] | None = None
        self.current: T | None = None

    def prepare(self, site: Site) -> Apply | None:
        settings = self._settings(site)
        if settings == self._in_force:
            return None
        return partial(self._replace, settings, self._build(site))

    def observe(self, cycle: Cycle) -> None:
        if self._observe:
            self._observe(cycle)

    def close(self) -> None:
        self._entered.close()

    def _replace(self, settings: object, new: T | None) -> None:
        self._in_force, self.current = settings, new
        self._observe = getattr(new, "observe", None)
        self._background.submit(self.close)
        if new is not None:
            self._background.submit(partial(self._enter, new))

    def _enter(self, new: T) -> None:
        self._entered.enter_context(new)
