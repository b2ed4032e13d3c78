"""The link between the two nodes: messages that the key authenticates, over TCP.

A node sends on the connection that its partner has made, and receives on the one that it has made
itself. So a stranger who connects can make it read one greeting, and no more.

    listener: GREETING, nonce      dialler: nonce, tag      listener: frames

Both nonces go into the session's key and each frame is numbered, so nothing can be replayed.
"""

import asyncio
import hmac
import secrets
import socket
import struct
from collections.abc import Callable
from contextlib import closing, suppress
from itertools import count

import structlog

from bessd.config.links import Address

log = structlog.get_logger()

GREETING = b"bessd pair 1\n"
NONCE_BYTES = TAG_BYTES = 32
MAX_MESSAGE_BYTES = 32_000_000
CHUNK_BYTES = 1 << 16
GREETED_WITHIN_S = 1.0
DEAD_AFTER_S = 3.0
RETRY_S, RETRY_LATER_S = 0.1, 0.5
ACCEPT_EVERY_S = 0.02
# Whatever a partner sends, it gets only this much of the loop.
MESSAGE_COSTS_S, BYTE_COSTS_S, BURST_S = 0.02, 1 / 5e6, 0.5

_LENGTH = struct.Struct(">I")


class NotAuthentic(Exception):
    pass


def _tag(key: bytes, *parts: bytes) -> bytes:
    return hmac.digest(key, b"".join(parts), "sha256")


def frame(session_key: bytes, number: int, message: bytes) -> bytes:
    """The length has a tag of its own, so that no stranger can make a node wait for megabytes."""
    length = _LENGTH.pack(len(message))
    head_tag = _tag(session_key, number.to_bytes(8), length)
    return b"".join((length, head_tag, message, _tag(session_key, head_tag, message)))


class PairLink:
    def __init__(
        self, listen: Address, peer: Address, key: bytes, receive: Callable[[bytes], None]
    ) -> None:
        self._listen, self._peer, self._key, self._receive = listen, peer, key, receive
        self._writer: asyncio.StreamWriter | None = None
        self._session_key, self._numbers = b"", count()
        self._tasks: set[asyncio.Task[None]] = set()
        self._free_at_s = self._heard_s = 0.0
        self.problem = ""  # why nothing is received, if more is known than that

    def open(self) -> None:
        self._spawn(asyncio.create_task(self._keep_accepting()))
        self._spawn(asyncio.create_task(self._keep_dialling()))

    def close(self) -> None:
        for task in self._tasks:
            task.cancel()
        if self._writer:
            self._writer.close()
            self._writer = None

    @property
    def ready(self) -> bool:
        """The partner is connected, and the last message has left."""
        transport = self._writer.transport if self._writer else None
        return bool(transport and not (transport.is_closing() or transport.get_write_buffer_size()))

    def send(self, message: bytes) -> None:
        """It never waits. Each message supersedes those before it, so one may be left out."""
        if self._writer and self.ready:
            self._writer.write(frame(self._session_key, next(self._numbers), message))

    def _spawn(self, task: asyncio.Task[None]) -> None:
        self._tasks.add(task)
        task.add_done_callback(self._tasks.discard)

    async def _keep_accepting(self) -> None:
        loop = asyncio.get_running_loop()
        with await self._listener() as listener:
            while True:
                with suppress(OSError):
                    connection, _ = await loop.sock_accept(listener)
                    self._spawn(asyncio.create_task(self._greet(connection)))
                await asyncio.sleep(ACCEPT_EVERY_S)

    async def _listener(self) -> socket.socket:
        """A predecessor may still have the port, and the address may come up later."""
        family = socket.AF_INET6 if ":" in self._listen.host else socket.AF_INET
        for attempt in count():
            try:
                listener = socket.create_server(self._listen, family=family, backlog=16)
            except OSError as error:
                if attempt == round(DEAD_AFTER_S / RETRY_S):
                    facts = {"listen": str(self._listen), "cause": error.strerror}
                    log.error("cannot listen for the partner; still trying", **facts)
                await asyncio.sleep(RETRY_S)
            else:
                break
        listener.setblocking(False)
        return listener

    async def _greet(self, connection: socket.socket) -> None:
        reader, writer = await asyncio.open_connection(sock=connection, limit=256)
        try:
            writer.write(GREETING + (ours := secrets.token_bytes(NONCE_BYTES)))
            async with asyncio.timeout(GREETED_WITHIN_S):
                theirs = await reader.readexactly(NONCE_BYTES)
                tag = await reader.readexactly(TAG_BYTES)
            if hmac.compare_digest(tag, _tag(self._key, b"dialler", ours, theirs)):
                connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                self._session_key = _tag(self._key, b"session", ours, theirs)
                self._numbers = count()
                self._writer, writer = writer, self._writer or writer
            else:
                self.problem = "a node with another key has connected"
        except (OSError, EOFError):
            pass
        finally:
            if writer is not self._writer:
                writer.transport.abort()

    async def _keep_dialling(self) -> None:
        loop, failed = asyncio.get_running_loop(), False
        self._heard_s = loop.time()
        while True:
            try:
                await self._dial()
            except NotAuthentic as error:
                self.problem = str(error)
            except (OSError, EOFError, UnicodeError):
                pass
            except Exception:
                if not failed:
                    log.exception("a message of the partner has caused an error; control goes on")
                failed = True
            lately = loop.time() - self._heard_s < 2 * DEAD_AFTER_S
            await asyncio.sleep(RETRY_S if lately else RETRY_LATER_S)

    async def _dial(self) -> None:
        loop = asyncio.get_running_loop()
        async with asyncio.timeout(GREETED_WITHIN_S) as timeout:
            reader, writer = await asyncio.open_connection(*self._peer, limit=CHUNK_BYTES)
            with closing(writer):
                greeting = await reader.readexactly(len(GREETING) + NONCE_BYTES)
                if not greeting.startswith(GREETING):
                    raise NotAuthentic("what answers there is not a node of a pair")
                theirs, ours = greeting[len(GREETING) :], secrets.token_bytes(NONCE_BYTES)
                writer.write(ours + _tag(self._key, b"dialler", theirs, ours))
                session_key, renewed_s = _tag(self._key, b"session", theirs, ours), -DEAD_AFTER_S
                for number in count():
                    if (now_s := loop.time()) - renewed_s > DEAD_AFTER_S / 3:
                        timeout.reschedule((renewed_s := now_s) + DEAD_AFTER_S)
                    message = await self._read(reader, session_key, number)
                    self.problem, self._heard_s = "", loop.time()
                    self._receive(message)

    async def _read(self, reader: asyncio.StreamReader, session_key: bytes, number: int) -> bytes:
        head = await reader.readexactly(_LENGTH.size + TAG_BYTES)
        length, head_tag = head[: _LENGTH.size], head[_LENGTH.size :]
        if not hmac.compare_digest(head_tag, _tag(session_key, number.to_bytes(8), length)):
            raise NotAuthentic("its messages are not authenticated by the key")
        if (left := _LENGTH.unpack(length)[0]) > MAX_MESSAGE_BYTES:
            raise NotAuthentic(f"it sends a message of more than {MAX_MESSAGE_BYTES} bytes")
        await self._pace(MESSAGE_COSTS_S)
        digest, chunks = hmac.new(session_key, head_tag, "sha256"), []
        while left:
            chunks.append(chunk := await reader.readexactly(min(left, CHUNK_BYTES)))
            digest.update(chunk)
            left -= len(chunk)
            await self._pace(len(chunk) * BYTE_COSTS_S)
        if not hmac.compare_digest(await reader.readexactly(TAG_BYTES), digest.digest()):
            raise NotAuthentic("its messages are not authenticated by the key")
        return b"".join(chunks)

    async def _pace(self, cost_s: float) -> None:
        now_s = asyncio.get_running_loop().time()
        self._free_at_s = max(self._free_at_s, now_s - BURST_S) + cost_s
        if self._free_at_s > now_s:
            await asyncio.sleep(self._free_at_s - now_s)
