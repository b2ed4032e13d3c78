"""The demo's daemons: one, or a standby pair whose active node is switched and then killed."""

import asyncio
import os
import secrets
import sys
from collections.abc import AsyncIterator
from contextlib import AsyncExitStack, asynccontextmanager, suppress
from pathlib import Path
from typing import Any, NamedTuple

import aiohttp
import yaml

from bessd.config.site import load_site
from bessd_sim.servers.local_copy import free_ports

STOP_WITHIN_S = 5.0


class DemoNode(NamedTuple):
    name: str
    url: str
    folder: Path  # its site file, its log and its state
    process: asyncio.subprocess.Process
    session: aiohttp.ClientSession

    async def ask(self, route: str, body: object = None) -> dict[str, Any]:
        method = "GET" if body is None else "POST"
        try:
            async with self.session.request(method, route, json=body) as response:
                response.raise_for_status()
                return dict(await response.json())
        except (aiohttp.ClientError, TimeoutError):
            return {}

    @property
    def last_log_line(self) -> str:
        return "".join((self.folder / "log").read_text(errors="replace").splitlines()[-1:])


def write_pair(site_path: Path) -> list[Path]:
    """Turn a local copy into the site file of node A, and write that of node B in a subfolder."""
    data, folder = yaml.safe_load(site_path.read_text("utf-8")), site_path.parent
    (key := folder / "pair.key").write_text(secrets.token_hex())
    servers = [data["http"], *filter(None, (data.get("scada") or {}).values())]
    a, b, *others = (f"127.0.0.1:{port}" for port in free_ports(2 + len(servers), site_path))
    data["standby"] = {"listen": a, "peer": b, "key_file": str(key), "preferred": True}
    site_path.write_text(yaml.safe_dump(data, sort_keys=False), "utf-8")
    data["standby"] |= {"listen": b, "peer": a, "preferred": False}
    for server, listen in zip(servers, others, strict=True):
        server["listen"] = listen
    if token_file := data["http"].get("token_file"):
        data["http"]["token_file"] = str(folder / token_file)
    (second := folder / "b").mkdir()
    (second / site_path.name).write_text(yaml.safe_dump(data, sort_keys=False), "utf-8")
    return [site_path, second / site_path.name]


@asynccontextmanager
async def running(site_paths: list[Path], token: str) -> AsyncIterator[list[DemoNode]]:
    async with AsyncExitStack() as stack:
        nodes = []
        for name, path in zip("AB", site_paths, strict=False):
            site = load_site(path)
            url, headers = f"http://{site.http.listen}", {"Authorization": f"Bearer {token}"}
            process = await stack.enter_async_context(_daemon(path))
            session = aiohttp.ClientSession(url, headers=headers, timeout=aiohttp.ClientTimeout(2))
            await stack.enter_async_context(session)
            nodes.append(DemoNode(name, url, path.parent, process, session))
        yield nodes


@asynccontextmanager
async def _daemon(site_path: Path) -> AsyncIterator[asyncio.subprocess.Process]:
    environment = {k: v for k, v in os.environ.items() if k != "NOTIFY_SOCKET"}
    with (site_path.parent / "log").open("w") as log:
        process = await asyncio.create_subprocess_exec(
            *(sys.executable, "-P", "-m", "bessd", "run", "-c", str(site_path)),
            env=environment | {"STATE_DIRECTORY": str(site_path.parent)},
            stdin=asyncio.subprocess.DEVNULL,
            stdout=log,
            stderr=log,
        )
    try:
        yield process
    finally:
        with suppress(ProcessLookupError):
            process.terminate()
        try:
            await asyncio.wait_for(process.wait(), STOP_WITHIN_S)
        except TimeoutError:
            process.kill()
            await process.wait()
