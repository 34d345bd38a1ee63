"""Reaches an outside simulator through mosaik's own proxies, and turns whatever goes wrong with it into a message.

Each has a thread and an event loop of its own. So even one in this process can hang without holding up the run.
"""

import asyncio
import threading
import time
from collections.abc import Coroutine
from concurrent.futures import wait
from contextlib import suppress
from importlib import import_module
from pathlib import Path
from typing import Any, TypeVar

from mosaik.adapters import init_and_get_adapter
from mosaik.exceptions import ConnectionClosedError
from mosaik.proxies import BaseProxy, LocalProxy, Proxy, RemoteProxy
from mosaik_api_v3.connection import Channel, RemoteException

from microgrid.errors import InputError
from microgrid.user_code import import_file, import_from, no_class, place_in
from simulators.outside.config import SimulatorTable
from simulators.outside.process import Process

START_SECONDS = 30.0
"""The least time that a simulator has to start, since its imports may be slow."""
CONNECT_SECONDS = 5.0
"""For how long an address is tried."""
_POLL_SECONDS = 0.05
_MEND = "Mend the simulator, or what its table gives it."

T = TypeVar("T")


class SimulatorError(InputError):
    """An outside simulator has failed, or its table does not fit it."""


class _RaisedError(Exception):
    """Carries anything that a simulator raises, even SystemExit, which would otherwise end its event loop."""


class Requests:
    """What a simulator may ask of mosaik in return. It is alone in its world, so it has no relations."""

    def __init__(self, sid: str) -> None:
        self.sid, self.progress_pct = sid, 0.0

    async def get_progress(self) -> float:
        return self.progress_pct

    async def get_related_entities(self, entities: str | list[str] | None = None) -> dict[str, Any]:
        if entities is None:
            return {"nodes": {}, "edges": []}
        return {} if isinstance(entities, str) else {entity: {} for entity in entities}

    async def _refuse(self, *_: Any) -> None:
        raise NotImplementedError("Keahole exchanges values only through a table's inputs and outputs")

    get_data = set_data = set_event = _refuse


class Connection:
    """One outside simulator. `start` it, `run` calls on its `proxy`, and `close` it whatever has happened."""

    proxy: Proxy

    def __init__(self, name: str, table: SimulatorTable) -> None:
        self.key, self._table, self.requests = f"simulators.{name}", table, Requests(name)
        self._process: Process | None = None
        self._streams: tuple[asyncio.StreamReader, asyncio.StreamWriter] | None = None
        self._file: Path | None = None
        self._answers, self._interrupted = False, False
        self._loop, self._over = asyncio.new_event_loop(), asyncio.Event()
        self._loop.set_exception_handler(lambda *_: None)  # `run` tells of a broken connection
        threading.Thread(target=self._serve, name=self.key, daemon=True).start()

    def start(self, time_resolution: float) -> None:
        """Start or reach it, and call its `init`."""
        self.run(self._start(time_resolution), "as it started", min_s=START_SECONDS)

    def run(self, calls: Coroutine[Any, Any, T], when: str, min_s: float = 0.0) -> T:
        """Wait for some calls to the simulator. `when` says in a message what they were."""
        timeout_s = max(self._table.timeout_seconds, min_s)
        deadline_s, self._answers = time.monotonic() + timeout_s, False
        future = asyncio.run_coroutine_threadsafe(_carry(calls), self._loop)
        while not wait([future], _POLL_SECONDS).done:
            if self._interrupted:
                raise self.error(f"was interrupted {when}.")
            if self._is_gone() and not wait([future], _POLL_SECONDS).done:
                raise self._gone(when)
            if time.monotonic() > deadline_s:
                raise self.error(
                    f"gave no answer in {timeout_s:g} s {when}. If it is only slow, raise {self.key}.timeout_seconds."
                )
        try:
            return future.result()
        except _RaisedError as raised:
            raise self._explain(raised.args[0], when) from raised.args[0]
        finally:
            self._answers = hasattr(self, "proxy") and not self._is_gone()

    def error(self, what: str) -> SimulatorError:
        """An error that names the simulator, and then says `what` it did."""
        return SimulatorError(f"{self.key} ({self._table.source}) {what}")

    def interrupt(self) -> None:
        """End a wait in another thread."""
        self._interrupted = True

    def close(self) -> str | None:
        """Let it finish if it still answers, and leave no process. Returns what went wrong as it finished."""
        try:
            if self._answers:
                self._interrupted = False
                self._finish()
        except SimulatorError as error:
            return str(error)
        finally:
            if self._streams:
                self._loop.call_soon_threadsafe(self._streams[1].close)
            self._loop.call_soon_threadsafe(self._over.set)
            if self._process:
                self._process.close()
        return None

    def _finish(self) -> None:
        when = "as it finished"
        if self._streams is None:
            self.run(self.proxy.stop(), when)
            return
        with suppress(SimulatorError):  # it hangs up without an answer
            self.run(self.proxy.stop(), when)
        if self._process is None:
            return
        status = self._process.status(self._table.timeout_seconds)
        if status is None:
            raise self.error(
                f"had not ended {self._table.timeout_seconds:g} s after the run, and was killed."
            )
        if status:
            raise self._gone(when)

    def _serve(self) -> None:
        with asyncio.Runner(loop_factory=lambda: self._loop) as runner:
            runner.run(self._over.wait())

    async def _start(self, time_resolution: float) -> None:
        table, sid = self._table, self.requests.sid
        requests: Any = self.requests
        base: BaseProxy
        if table.python:
            base = LocalProxy(self._load(table.python)(), requests)
        else:
            self._streams = await (self._launch(table.cmd) if table.cmd else self._connect(table.source))
            base = RemoteProxy(Channel(*self._streams, name=sid), requests)
        arguments = {"time_resolution": time_resolution, **self.located(table.init)}
        no_timeout: Any = None  # `run` keeps the time
        self.proxy = await init_and_get_adapter(base, sid, arguments, no_timeout)

    def located(self, arguments: dict[str, Any]) -> dict[str, Any]:
        """A simulator in this process cannot be run in the scenario's folder, so its files get their whole paths."""
        return {
            key: str(self._table.cwd / value)
            if self._table.python and key.endswith("file") and isinstance(value, str)
            else value
            for key, value in arguments.items()
        }

    def _load(self, source: str) -> Any:
        where, _, name = source.rpartition(":")
        if where.endswith(".py"):
            self._file = self._table.cwd / Path(where).expanduser()
            if not self._file.is_file():
                raise self.error(f"cannot start: there is no file {self._file}.")
            module = import_file(self._file)
        else:
            import_from(self._table.cwd)
            module = import_module(where)
        if not hasattr(module, name):
            raise self.error(f"cannot start: {no_class(module, name)}")
        return getattr(module, name)

    async def _launch(self, command: str) -> tuple[asyncio.StreamReader, asyncio.StreamWriter]:
        callers: asyncio.Queue[tuple[asyncio.StreamReader, asyncio.StreamWriter]] = asyncio.Queue()
        server = await asyncio.start_server(lambda *streams: callers.put_nowait(streams), "127.0.0.1", 0)
        try:
            try:
                address = f"127.0.0.1:{server.sockets[0].getsockname()[1]}"
                self._process = Process(command, address, self._table.cwd)
            except OSError as error:
                raise self.error(
                    f"cannot start: {error.filename}: {error.strerror}. Check cmd and cwd."
                ) from None
            return await callers.get()
        finally:
            server.close()

    async def _connect(self, address: str) -> tuple[asyncio.StreamReader, asyncio.StreamWriter]:
        host, _, port = address.rpartition(":")
        deadline_s = time.monotonic() + CONNECT_SECONDS
        while True:
            try:
                return await asyncio.open_connection(host.strip("[]"), int(port))
            except OSError:
                if time.monotonic() > deadline_s:
                    raise self.error(
                        "cannot be reached. Start it first, with --remote, and again for each run of a comparison."
                    ) from None
            await asyncio.sleep(2 * _POLL_SECONDS)

    def _is_gone(self) -> bool:
        if self._streams and (self._streams[0].at_eof() or self._streams[0].exception()):
            return True
        status = self._process.status() if self._process else None
        return status is not None if self._streams is None else bool(status)

    def _gone(self, when: str) -> SimulatorError:
        status = self._process.status(wait_s=2.0) if self._process else None
        if self._process is None or status is None:
            return self.error(f"closed its connection {when}. {_MEND}")
        how = f"was killed by signal {-status}" if status < 0 else f"ended with status {status}"
        words = self._process.last_words()
        return self.error(f"{how} {when}. " + (f"It last said: {words}" if words else _MEND))

    def _explain(self, error: BaseException, when: str) -> SimulatorError:
        if isinstance(error, SimulatorError):
            return error
        if isinstance(error, RemoteException):
            return self.error(f"failed {when}: {error.remote_type}: {error.remote_msg.rstrip('.')}. {_MEND}")
        if self._streams and isinstance(error, ConnectionClosedError | ConnectionError | SystemExit):
            return self._gone(when)
        place = f"{place_in(self._file, error)}: " if self._file else ""
        remedy = "Install it beside Keahole." if isinstance(error, ModuleNotFoundError) else _MEND
        return self.error(f"failed {when}: {place}{type(error).__name__}: {str(error).rstrip('.')}. {remedy}")


async def _carry(calls: Coroutine[Any, Any, T]) -> T:
    try:
        return await calls
    except asyncio.CancelledError:
        raise
    except BaseException as error:
        raise _RaisedError(error) from None
