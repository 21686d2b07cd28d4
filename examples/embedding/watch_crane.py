"""Embeds the bridge: `python watch_crane.py bridge.yaml`, where `crane` is a DS sensor."""

import asyncio
import sys

from bridge import Bridge, BridgeError, load_config


async def main(path: str) -> None:
    async with Bridge(load_config(path)) as cell:
        sample = cell.read("crane.distance")
        print(f"The distance is {sample.value} ({sample.quality}).")

        read_back = await cell.write("crane.distance_offset", -100)
        print(f"The offset is now {read_back.value} mm.")

        await cell.call("crane.laser_off")
        try:
            async for name, sample in cell.watch("crane.distance"):
                if not sample.quality.usable:
                    print(f"Without its laser, {name} is {sample.quality}.")
                    break
        finally:
            await cell.call("crane.laser_on")


if __name__ == "__main__":
    try:
        asyncio.run(main(sys.argv[1]))
    except BridgeError as error:
        sys.exit(f"error: {error}")
