"""The page in headless Chromium."""

import re
import signal
from itertools import pairwise
from time import time

import pytest
import pytest_asyncio

from benchmarks.ports import free_port
from bridge import Bridge, load_config
from bridge.drivers.registry import find_plugin
from bridge.model.audit import AuditEntry
from bridge.model.sample import Quality
from bridge.model.status import Health, Link
from bridge.model.traffic import Client, RegisterRow, Traffic, Uplink
from bridge.sim.bus import Bus
from bridge.sim.hosts import TcpHost
from tests.process import started, write_config
from tests.rig import ENGINEER
from tests.web.browser import CHROMIUM, chromium
from tests.web.site import add, publish, serving

pytestmark = pytest.mark.asyncio(loop_scope="module")
HTML = "<img src=x onerror=alert(1)>"


@pytest_asyncio.fixture(scope="module", loop_scope="module")
async def browser(need, tmp_path_factory):
    need("chromium", present=bool(CHROMIUM))
    async with chromium(tmp_path_factory.mktemp("profile")) as tab:
        yield tab


@pytest_asyncio.fixture(loop_scope="module")
async def page(browser):
    yield browser
    assert not browser.errors


@pytest_asyncio.fixture(loop_scope="module")
async def site():
    async with serving() as made:
        store, targets = made.store, {"target_distances": (2.5, 7.5), "target_signals": (60, 30)}
        made.silo = add(store, "silo", "isys6030", distance=2.5, **targets)
        made.colour = add(store, "colour", "wenglor_p1xf", red=255, green=128, blue=0)
        made.align = add(store, "align", "hamar_a15xx", vertical=500.0, horizontal=-250.0)
        yield made


def attribute(selector, name):
    return f"[...document.querySelectorAll('{selector}')].map((e) => e.getAttribute('{name}'))"


async def test_a_real_bridge_whose_sensor_has_html_in_its_name(page, tmp_path):
    sim = find_plugin("isys6030").simulator()
    sim.serial_number = f"{HTML}_1"  # the radar sends its name and serial number as one text
    async with TcpHost(Bus(sim)) as host:
        entry = {"address": 4, "constant": 1234.5, "type": "float32"}
        entries = [entry, {"address": 6, "tag": "silo.distance", "type": "float32"}]
        path = write_config(
            tmp_path,
            devices={"silo": {"driver": "isys6030", "port": host.port}},
            modbus={"listen": "127.0.0.1:0", "map": {"units": {1: {"input_registers": entries}}}},
            web={"listen": "127.0.0.1:0"},
        )
        async with Bridge(load_config(path)) as bridge:
            url = f"http://{bridge.web.endpoint}/"
            await page.open(f"{url}#device?name=silo&open=Identity")
            await page.shows(f"iSYS-6030_{HTML}", ".facts")
            await page.shows(HTML, "[data-tag=device_name]")
            assert await page.count("main img") == 0
            await page.shows("30007 unit 1, input register 6, float32", "[data-tag=distance]")
            await page.click("nav [href='#registers']")
            await page.shows("449A 5000")
            await page.click("nav [href='#lines']")
            await page.shows("68 05 05 68 64 01 d9")
    asked = [sent["request"]["url"] for sent in page.heard("Network.requestWillBeSent")]
    assert asked
    assert all(address.startswith(url) for address in asked)


async def test_all_other_foreign_text_stays_text(page, site):
    site.silo.set_status(Link.DOWN, Health.FAILURE, HTML)
    site.store.notices["history"] = f"{HTML} disk"
    site.store.traffic["COM-silo"] = Traffic()
    site.store.traffic["COM-silo"].record("rx", HTML.encode())
    site.bridge.connected = [Client("opcua", "127.0.0.1:9", HTML, time(), "\u202e" + HTML)]
    site.store.audit.record(AuditEntry(time(), ENGINEER, "silo.threshold", "10", HTML, "confirmed"))
    await page.open(site.url)
    await page.shows(f"{HTML} disk", "#alerts")
    for view, words in [
        ("devices", HTML),
        ("lines", HTML),
        ("clients", rf"\u202e{HTML}"),
        ("writes", f"10 → {HTML}"),
        (f"device?name={HTML}", f"no device named “{HTML}”"),
    ]:
        await page.run(f"location.hash = '{view}'")
        await page.shows(words, "main")
        assert await page.count("main img, #alerts img") == 0


async def test_the_broker_and_the_backlog_are_shown(page, site):
    site.store.uplink = Uplink("mqtt://127.0.0.1:1", 0, reason=HTML, backlog=12345, lost=6789)
    await page.open(f"{site.url}#clients")
    for words in ("Not publishing", HTML, "12,345", "6,789"):
        await page.shows(words, "main")


async def test_pictures_follow_the_values_and_trouble_is_told_in_words(page, site):
    await page.open(site.url)
    assert await page.text("h1") == "All 3 devices are Good"
    assert await page.run(attribute(".targets .dot", "cx")) == ["44", "116"]
    assert await page.run(attribute(".swatch", "fill")) == ["#ff8000"]
    assert await page.run(attribute(".position .dot", "cx")) == ["68"]
    assert await page.run(attribute(".position .dot", "cy")) == ["28"]

    publish(site.align, vertical=Quality.NO_READING, horizontal=Quality.NO_READING)
    del site.store.devices["colour"]
    await page.shows("1 of 2 devices needs attention")
    trouble = await page.text(".trouble")
    assert all(part in trouble for part in ("align: no reading", "no laser", "vertical", "since"))
    assert await page.count(".position .dot, .swatch") == 0
    assert "500" not in await page.text(".card.bad .body")
    assert await page.run("document.title") == "(1 Bad) sensor-bridge"


async def test_a_trend_is_not_drawn_across_a_gap(page, site):
    for distance in (1.0, 2.0, Quality.NO_READING, Quality.NO_READING, 3.0, 2.5):
        publish(site.silo, distance=distance)
        site.server.trends.tick()
    await page.open(f"{site.url}#device?name=silo")
    (path,) = await page.run(attribute("[data-tag=distance] .line", "d"))
    points = [(pen, int(x)) for pen, x in re.findall(r"([ML])(\d+)", path)]
    steps = {(pen, x - before > 1) for (_, before), (pen, x) in pairwise(points)}
    assert steps == {("L", False), ("M", True)}  # a line to each neighbour, a jump over each gap
    assert await page.count("[data-tag=distance] .gap") == 1
    assert "1 to 3" in await page.text("[data-tag=distance] figcaption")


async def test_folds_search_and_copy(page, site):
    path = "colour.pin7.on_delay"
    site.bridge.rows = [
        RegisterRow(1, "holding_registers", 9, "40010", path, path, "uint16", (20,))
    ]
    publish(site.colour, **{"pin7.on_delay": 20})
    await page.open(f"{site.url}#device?name=colour")
    assert await page.count(".fold .tag") == 0
    await page.click("[data-to=pin7]")
    await page.shows("20 ms", "[data-tag='pin7.on_delay']")
    await page.type("PIN7.on_")
    await page.shows("Matching tags")
    assert await page.count(".tag") == 1
    assert await page.run("document.activeElement.value") == "PIN7.on_"
    await page.send("Browser.grantPermissions", permissions=["clipboardReadWrite"])
    await page.send("Emulation.setFocusEmulationEnabled", enabled=True)
    await page.click(".copy")
    await page.shows("Copied", "#toast")
    assert await page.run("navigator.clipboard.readText()") == f"ns=2;s={path}"
    await page.click(".addresses a")
    await page.shows("0014", "table")


async def test_nothing_is_wider_than_a_phone(page, site):
    name = "a_very_long_name_for_a_device_" * 2
    add(site.store, name, "dadisick_ds").set_status(Link.DOWN, Health.FAILURE, "/dev/" + "x" * 90)
    site.bridge.rows = [
        RegisterRow(1, "input_registers", 0, "30001", "", name, "string", (1,) * 40)
    ]
    site.store.traffic[name] = Traffic()
    site.store.traffic[name].record("rx", b"x" * 200)
    await page.open(site.url, width=360)
    for view, mark in [
        ("devices", ".card"),
        (f"device?name={name}&open=Settings", ".fold .tag"),
        ("registers", "td"),
        ("lines", ".frame"),
    ]:
        await page.run(f"location.hash = '{view}'")
        await page.until(f"!!document.querySelector('{mark}')")
        assert await page.run("document.documentElement.scrollWidth") <= 360, view


async def test_no_value_stays_when_the_bridge_hangs_or_goes(page, tmp_path):
    listen = f"127.0.0.1:{free_port()}"
    async with TcpHost(Bus(find_plugin("isys6030").simulator())) as host:
        devices = {"silo": {"driver": "isys6030", "port": host.port}}
        path = write_config(tmp_path, devices=devices, web={"listen": listen})
        async with started(tmp_path, "run", path) as process:
            await page.open(f"http://{listen}")
            await page.shows("The device is Good")
            process.popen.send_signal(signal.SIGSTOP)
            try:
                await page.shows("The bridge does not answer", "#alerts")
                assert await page.count(".value, .picture, .trend") == 0
            finally:
                process.popen.send_signal(signal.SIGCONT)
            await page.shows("The device is Good")
            assert await page.text("#alerts") == ""
            assert await process.stop() == 0
            await page.shows("Its last answer came at", "#alerts")
            assert await page.count(".value, .picture, .trend") == 0
            assert await page.text("#pulse") == "Not live"
