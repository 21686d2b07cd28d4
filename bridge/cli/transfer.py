"""What `backup` and `restore` do."""

from pathlib import Path

from bridge.cli import backup_file, service
from bridge.cli.common import UsageError, confirm, note, print_json, print_table, progress_bar
from bridge.cli.direct import Direct
from bridge.model.device import Device
from bridge.model.errors import BridgeError, Refused
from bridge.model.order import write_order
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
    """A setting that acts when written is only compared: it would home a spare where it stands."""

    def __init__(self, direct: Direct, name: str, path: Path) -> None:
        self._direct = direct
        self._device = direct.store.device(name)
        saved = backup_file.load(path, self._device.family)
        self._wanted = {tag: saved[n] for n, tag in self._device.tags.items() if n in saved}
        replayable = write_order(tag.spec for tag in self._wanted if not tag.spec.acts)
        self._in_order = [self._device.tags[spec.name] for spec in replayable]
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
        if not dry_run and any(not tag.spec.acts for tag in before):
            confirm(f"Write these settings to {self._device.name}?", yes)
            failed = service.run(self._write())
        self._report(before, failed, as_json)

    async def _compare(self) -> dict[Tag, Value | None]:
        async with self._direct.opened([self._device]):
            return {tag: tag.sample.value for tag in await self._differing(list(self._wanted))}

    async def _differing(self, tags: list[Tag]) -> list[Tag]:
        await _read_all(self._direct, self._device, tags)
        return [tag for tag in tags if self._differs(tag)]

    def _differs(self, tag: Tag) -> bool:
        return not same_value(tag.sample.value, self._wanted[tag])

    async def _write(self) -> dict[Tag, str]:
        """Returns the settings that still differ, and why."""
        async with self._direct.opened([self._device]):
            left = await self._differing(self._in_order)
            for _ in range(_PASSES):
                await self._write_each()
                before = left
                left = await self._differing(self._in_order)
                if left == before:
                    break
            return {tag: self._refusals.get(tag, "it reads back differently") for tag in left}

    async def _write_each(self) -> None:
        with progress_bar() as bar:
            # Each is compared at its turn, since an earlier write may have changed it.
            for tag in bar.track(self._in_order, description="Writing"):
                if self._differs(tag):
                    await self._write_one(tag)

    async def _write_one(self, tag: Tag) -> None:
        self._refusals.pop(tag, None)
        if first := self._held_back_by(tag):
            self._refusals[tag] = f"{first.spec.name} must be restored first"
            return
        try:
            await self._device.write(tag, self._wanted[tag], self._direct.caller)
            self._written.append(tag)
        except Refused as error:
            self._refusals[tag] = str(error)

    def _held_back_by(self, tag: Tag) -> Tag | None:
        """An output is not armed on a threshold that the sensor has, but would not change."""
        earlier = (other for other in self._in_order if other.spec.name in tag.spec.after)
        present = (other for other in earlier if other.sample.quality is not Quality.NOT_SUPPORTED)
        return next(filter(self._differs, present), None)

    def _report(
        self, before: dict[Tag, Value | None], failed: dict[Tag, str], as_json: bool
    ) -> None:
        name, written = self._device.name, [tag.path for tag in dict.fromkeys(self._written)]
        acting = [tag for tag in before if tag.spec.acts]
        if as_json:
            rows = [
                {"tag": t.path, "sensor": v, "backup": self._wanted[t]} for t, v in before.items()
            ]
            print_json(
                {
                    "differences": rows,
                    "written": written,
                    "failed": [tag.path for tag in failed],
                    "only_compared": [tag.path for tag in acting],
                }
            )
        else:
            print(f"Settings written: {len(written)}." if before else f"{name} matches the backup.")
        for tag in acting:
            note(f"{tag.path} differs from the backup, and is left so: it acts when it is written.")
        for tag in self._written:
            self._direct.mention_if_fixed(self._device, tag)
        if written and "save_settings" in self._device.commands:
            note(f"They may be lost at a power cut, unless you call {name}.save_settings.")
        if failed:
            raise BridgeError(
                "; ".join(f"{t.path} is not restored: {why}" for t, why in failed.items())
            )
