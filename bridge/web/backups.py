"""Downloads a backup, compares an uploaded one with the sensor, and restores it."""

import asyncio
from concurrent.futures import ThreadPoolExecutor
from time import monotonic

from aiohttp import web

from bridge.backups import backup_file
from bridge.backups.backup import back_up
from bridge.backups.restore import Restore, why_not_written
from bridge.files.report import FileError
from bridge.model.audit import Caller
from bridge.model.device import MAX_WAIT, Device
from bridge.model.errors import AccessDenied, Busy
from bridge.model.sample import Value
from bridge.model.spec import Role
from bridge.model.store import TagStore
from bridge.model.tag import Tag
from bridge.model.text import format_value, printable
from bridge.web.gate import Gate
from bridge.web.messages import Rejected, read_body
from bridge.web.shapes import Json, unit_of
from bridge.web.source import Running

MAX_UPLOAD = 131_072
_PROBLEMS_SHOWN = 10


class Backups:
    def __init__(self, store: TagStore, bridge: Running, gate: Gate) -> None:
        self._store = store
        self._bridge = bridge
        self._gate = gate
        # One thread, so that many uploads take no more of the interpreter than one does.
        self._parser = ThreadPoolExecutor(1, "backup")
        self._restoring: set[Device] = set()

    def close(self) -> None:
        self._parser.shutdown(wait=False, cancel_futures=True)

    async def download(self, request: web.Request) -> web.Response:
        """It holds nothing that a viewer cannot read anyway."""
        access = self._bridge.access_for(await self._gate.admit_reader(request))
        await self._store.budget.turn(self)
        made = await back_up(access, request.query.get("device", ""))
        left_out = [f"{tag.spec.name} is left out: {why}" for tag, why in made.left_out.items()]
        return web.json_response({"text": made.text, "notes": left_out})

    async def compare(self, request: web.Request) -> web.Response:
        caller = await self._gate.admit_writer(request)
        work = await self._upload(request, caller)
        differences = await work.compare()
        rows = [_difference(tag, held, work.wanted[tag]) for tag, held in differences.items()]
        return web.json_response({"differences": rows, "seen": work.seen})

    async def restore(self, request: web.Request) -> web.Response:
        arrived = self._store.stalls.arrival(monotonic())
        caller = await self._gate.admit_writer(request)
        work = await self._upload(request, caller)
        if monotonic() - arrived > MAX_WAIT:
            raise Busy(f"the request took over {MAX_WAIT:g} s to get here; nothing was sent")
        # This read is for the role. `write` reads again, with other restores locked out, and only
        # that shows that the sensor still differs as the person saw it.
        _require_role(caller, await work.compare())
        work.seen = request.query.get("seen", "")
        self._gate.confirm(request, caller)
        failed = await self._write(work)
        return web.json_response(
            {
                "written": [tag.spec.name for tag in work.written],
                "failed": [
                    f"{tag.spec.name} is not restored: {why}" for tag, why in failed.items()
                ],
                "unsaved": bool(work.written) and "save_settings" in work.device.commands,
            }
        )

    async def _upload(self, request: web.Request, caller: Caller) -> Restore:
        if caller.role < Role.OPERATOR:
            raise AccessDenied("a restore needs the role operator")
        device = self._store.device(request.query.get("device", ""))
        name = request.query.get("name", "backup")[:100]
        data = await read_body(request, "application/yaml", MAX_UPLOAD)
        try:
            saved = await asyncio.get_running_loop().run_in_executor(
                self._parser, backup_file.parse, data, name, device.family
            )
        except FileError as error:
            faults = [str(problem) for problem in error.problems if not problem.warning]
            raise Rejected(400, "\n".join(faults[:_PROBLEMS_SHOWN])) from None
        return Restore(self._bridge.access_for(caller), device, saved.settings)

    async def _write(self, work: Restore) -> dict[Tag, str]:
        """Two at once would leave a mixture of both."""
        if work.device in self._restoring:
            raise Busy(f"{work.device.name} is being restored already")
        self._restoring.add(work.device)
        try:
            return await work.write()
        finally:
            self._restoring.remove(work.device)


def _difference(tag: Tag, held: Value | None, wanted: Value) -> Json:
    return {
        "name": tag.spec.name,
        "sensor": printable(format_value(tag.spec, held)),
        "backup": printable(format_value(tag.spec, wanted)),
        "unit": unit_of(tag.spec),
        "skipped": why_not_written(tag),
    }


def _require_role(caller: Caller, differences: dict[Tag, Value | None]) -> None:
    """Before the first write, so that a restore does not stop halfway."""
    for tag in differences:
        if caller.role < tag.spec.role and not why_not_written(tag):
            role = tag.spec.role.name.lower()
            raise AccessDenied(f"{tag.path} needs the role {role}; nothing was written")
