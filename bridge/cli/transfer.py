"""What `backup` and `restore` do."""

from pathlib import Path

from bridge.cli import backup_file, service
from bridge.cli.common import UsageError, confirm, note, print_json, print_table, progress_bar
from bridge.cli.direct import Direct
from bridge.model.device import Device
from bridge.model.errors import BridgeError, Refused
from bridge.model.sample import Quality, Value
from bridge.model.tag import Tag
from bridge.model.text import format_value
from bridge.runtime.fixed import same_value

_UNKNOWN = (Quality.WAITING, Quality.NO_COMMUNICATION)
# A limit may be refused until its partner has moved, and one setting may undo another.
_PASSES = 3


async def back_up(direct: Direct, name: str) -> str:
    device = direct.store.device(name)
    settings = backup_file.stored_settings(device)
    if not settings:
        raise UsageError(f"{device.family.name} has no settings that can be read")
    async with direct.opened([device]):
        await _read_all(direct, device, [*backup_file.identity(device), *settings])
        for tag in settings:
            if why := backup_file.why_left_out(tag):
                note(f"{tag.path} is left out: {why}")
        return backup_file.dump(device)


async def _read_all(direct: Direct, device: Device, tags: list[Tag]) -> None:
    await direct.read(tags)
    direct.require(device)
    for tag in tags:
        if tag.sample.quality in _UNKNOWN:
            raise BridgeError(f"{device.name} does not answer when asked for {tag.spec.name}")


class Restore:
    def __init__(self, direct: Direct, name: str, path: Path) -> None:
        self._direct = direct
        self._device = direct.store.device(name)
        saved = backup_file.load(path, self._device.family)
        self._wanted = {tag: saved[n] for n, tag in self._device.tags.items() if n in saved}
        self._written: list[Tag] = []
        self._refusals: dict[Tag, str] = {}

    def run(self, dry_run: bool, yes: bool, as_json: bool) -> None:
        before = service.run(self._compare())
        if before and not as_json:
            rows = [
                (tag.path, format_value(tag.spec, held), format_value(tag.spec, self._wanted[tag]))
                for tag, held in before.items()
            ]
            print_table(("Setting", "Sensor", "Backup"), rows)
        failed = {}
        if before and not dry_run:
            confirm(f"Write these settings to {self._device.name}?", yes)
            failed = service.run(self._write())
        self._report(before, failed, as_json)

    async def _compare(self) -> dict[Tag, Value | None]:
        async with self._direct.opened([self._device]):
            return {tag: tag.sample.value for tag in await self._differing()}

    async def _differing(self) -> list[Tag]:
        await _read_all(self._direct, self._device, list(self._wanted))
        return [tag for tag in self._wanted if self._differs(tag)]

    def _differs(self, tag: Tag) -> bool:
        return not same_value(tag.sample.value, self._wanted[tag])

    async def _write(self) -> dict[Tag, str]:
        """Returns the settings that still differ, and why."""
        async with self._direct.opened([self._device]):
            left = await self._differing()
            for _ in range(_PASSES):
                await self._write_each(left)
                before, left = left, await self._differing()
                if left == before:
                    break
            return {tag: self._refusals.get(tag, "it reads back differently") for tag in left}

    async def _write_each(self, tags: list[Tag]) -> None:
        with progress_bar() as bar:
            for tag in bar.track(tags, description="Writing"):
                try:
                    if self._differs(tag):
                        await self._device.write(tag, self._wanted[tag], self._direct.caller)
                        self._written.append(tag)
                except Refused as error:
                    self._refusals[tag] = str(error)

    def _report(
        self, before: dict[Tag, Value | None], failed: dict[Tag, str], as_json: bool
    ) -> None:
        name, written = self._device.name, [tag.path for tag in dict.fromkeys(self._written)]
        if as_json:
            rows = [
                {"tag": t.path, "sensor": v, "backup": self._wanted[t]} for t, v in before.items()
            ]
            print_json(
                {"differences": rows, "written": written, "failed": [t.path for t in failed]}
            )
        else:
            print(f"Settings written: {len(written)}." if before else f"{name} matches the backup.")
        for tag in self._written:
            self._direct.mention_if_fixed(self._device, tag)
        if written and "save_settings" in self._device.commands:
            note(f"They last until a power cut, unless you call {name}.save_settings.")
        if failed:
            raise BridgeError(
                "; ".join(f"{t.path} is not restored: {why}" for t, why in failed.items())
            )
