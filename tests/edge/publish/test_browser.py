"""The page and the reports in headless Chromium. One browser serves every test."""

import asyncio
from contextlib import AsyncExitStack, asynccontextmanager, suppress

import pytest
import pytest_asyncio
from playwright.async_api import async_playwright, expect

from edge.publish.service import publishing
from edge.runtime.events import Sampled
from edge.site.loading import bundled_sites
from hil_sim.lockstep import Onlookers, run_controlled
from hil_sim.scenario import load_scenario
from tests.edge.publish.served import HIGH_LEVEL, HOSTILE, command, eventually, served
from tests.edge.runtime.rig import fault

pytestmark = pytest.mark.asyncio(loop_scope="module")
DESKTOP, TABLET = {"width": 1400, "height": 1000}, {"width": 768, "height": 1024}
PATIENCE_MS = 120_000
expect.set_options(timeout=PATIENCE_MS)


@pytest_asyncio.fixture(scope="module", loop_scope="module")
async def browser(peer):
    async with async_playwright() as playwright:
        yield await playwright.chromium.launch(executable_path=peer("chromium"), args=["--disable-gpu"])


@asynccontextmanager
async def opened(browser, url, *, viewport=DESKTOP, plots=True, expected=()):
    """A page that must log no error, other than those expected, and ask nothing of anyone else."""
    errors, requests = [], []
    page = await browser.new_page(viewport=viewport, reduced_motion="reduce")
    page.set_default_timeout(PATIENCE_MS)
    page.on("console", lambda message: message.type in ("error", "warning") and errors.append(message.text))
    page.on("pageerror", lambda error: errors.append(str(error)))
    page.on("request", lambda request: requests.append(request.url))
    if not plots:  # Plotly is most of the cost of a page.
        await page.route(
            "**/plotly.min.js",
            lambda route: route.fulfill(body="Plotly = {react() {}}", content_type="text/javascript"),
        )
    await page.goto(url)
    yield page
    await page.close()
    assert [error for error in errors if not any(word in error for word in expected)] == []
    assert [each for each in requests if not each.startswith(url.partition("#")[0])] == []


def scanning(page):
    """Keep the page live, however slow the browser is, without moving the plant."""
    page.publisher._live._slack = 1e6


class Enough(Exception):
    pass


@pytest.mark.parametrize("name", bundled_sites())
async def test_each_bundled_site_draws(browser, name, tmp_path):
    samples = []

    def stop_after_two_samples(part):
        if len(samples) >= 2:
            raise Enough

    async with AsyncExitStack() as stack:
        found = {}

        @asynccontextmanager
        async def with_page(site, controller):
            found["publisher"] = await stack.enter_async_context(
                publishing(site, controller, tmp_path, port=0)
            )
            controller.observers.append(found["publisher"].observe)
            yield

        setup = load_scenario(name).setup
        onlookers = Onlookers([lambda event: isinstance(event, Sampled) and samples.append(event)], with_page)
        with suppress(Enough):
            await run_controlled(setup, 1, "memory", onlookers, stop_after_two_samples)
        found["publisher"]._live._slack = 1e6
        descriptions = [app.describe() for app in setup.site.apps.values()]
        async with opened(browser, found["publisher"].url, viewport=TABLET) as page:
            await expect(page.locator("#site")).to_have_text(setup.site.name)
            await expect(page.locator("#silence")).to_be_hidden()
            await expect(page.locator(".diagram .body")).to_have_count(
                sum(len(each.nodes) for each in descriptions)
            )
            await page.locator("#charts .chart").last.scroll_into_view_if_needed()
            await page.wait_for_selector(".plot .scatterlayer .trace", state="attached")
            assert await page.locator("#charts .chart").count() >= sum(
                len(each.trends) for each in descriptions
            )
            for view in ("overview", "tags", "health", "journal"):
                await page.click(f"nav a[href='#{view}']")
                await expect(page.locator(f"#view-{view}")).to_be_visible()
                text = await page.locator("body").inner_text()
                assert not any(word in text for word in ("NaN", "undefined", "null", "[object")), text
                assert await page.evaluate("document.documentElement.scrollWidth <= innerWidth")


async def test_an_operator_unlocks_acknowledges_shelves_and_hands_back(browser, tank):
    async with (
        served(tank, site=HIGH_LEVEL) as site,
        opened(browser, site.url, plots=False, expected=["401"]) as page,
    ):
        scanning(site)
        await site.rig.scans(4)
        await expect(page.locator("#alarms")).to_contain_text("not acknowledged")
        await expect(page.locator(".diagram .high")).to_have_count(1)
        await expect(page.locator("#alarms button, #controls button:visible")).to_have_text(
            ["Read-only · Unlock"]
        )
        assert await page.evaluate("fetch('api/v1/hand-back', {method: 'POST'}).then((r) => r.status)") == 401

        await page.click("#lock")
        await page.fill("[name=operator]", "Ana")
        await page.fill("[name=token]", "not-the-token")
        await page.keyboard.press("Enter")
        await expect(page.locator("#unlock-note")).to_contain_text("missing or wrong")
        assert site.commands == []
        await page.fill("[name=token]", site.publisher.token)
        await page.keyboard.press("Enter")

        await page.click("[data-action=acknowledge]")
        await expect(page.locator("#alarm-summary")).to_have_text("1 active alarm")
        await page.click("[data-action=shelve]")
        await page.select_option("[name=seconds]", "900")
        await page.click("#confirm-go")
        await expect(page.locator("#alarms")).to_contain_text("shelved until 15:22:40")
        await page.click("#hand-back")
        await page.click("#confirm [data-close]")
        assert site.rig.controller.mode == "auto"
        await page.click("#hand-back")
        await page.click("#confirm-go")
        await expect(page.locator("#mode")).to_have_text("shed")
        by = "Ana (127.0.0.1)"
        assert site.commands == [
            ("acknowledge", "high-level", by),
            ("shelve", "high-level", by),
            ("hand-back", "", by),
        ]


async def test_old_values_are_never_shown_as_live(browser, tank):
    numbers = "[...document.querySelectorAll('.value')].some((each) => /\\d/.test(each.textContent))"
    async with (
        served(tank, faults=[fault("link-loss", 80, 20)]) as site,
        opened(browser, site.url, plots=False, expected=["net::ERR"]) as page,
    ):
        scanning(site)
        await expect(page.locator("#silence")).to_have_text("Waiting for the first scan.")
        await site.rig.scans(4)
        await expect(page.locator("#silence")).to_be_hidden()
        assert await page.evaluate(numbers)
        await site.rig.scans(1)
        await expect(page.locator("#silence")).to_contain_text("No data from plc")
        await expect(page.locator(".diagram")).to_contain_text("Level – – m")
        await site.rig.scans(1)

        site.publisher._live._slack = -1e6
        await expect(page.locator("#silence")).to_contain_text("The data stopped")
        assert not await page.evaluate(numbers)
        scanning(site)
        await expect(page.locator("#silence")).to_be_hidden()

        await site.publisher.stop()
        await expect(page.locator("#silence")).to_contain_text("No contact with the controller")
        await expect(page.locator("#mode")).to_have_text("unknown")
        assert not await page.evaluate(numbers)


async def test_a_map_is_coloured_by_the_lower_bound_and_zooms(browser, tank):
    async with served(tank, drawn={"junctions": 300}) as site, opened(browser, site.url, plots=False) as page:
        scanning(site)
        legend, node = page.locator(".network .legend"), page.locator(".diagram [data-trend]").nth(100)
        await expect(legend).to_contain_text("unknown (200)")
        await site.rig.scans(4)
        await expect(legend).to_have_text("Lower bound, cm:under 50 (100)50 to 500 (100)")
        await page.get_by_label("Zoom in").click()
        before = await node.bounding_box()
        await page.mouse.move(before["x"] + 30, before["y"] + 20)
        await page.mouse.down()
        await page.mouse.move(before["x"] + 70, before["y"] + 20, steps=2)
        await page.mouse.up()
        assert (await node.bounding_box())["x"] == pytest.approx(before["x"] + 40, abs=1)
        await expect(page.locator("#detail")).to_be_hidden()
        await node.click()
        await expect(page.locator("#detail h3")).to_contain_text("depth")


async def test_names_with_html_stay_text_on_the_page_and_in_a_report(browser, tank):
    async def stays_text(page):
        assert await page.locator("img, main b, .plot a").count() == 0 and "pwned" not in await page.title()

    settings = {
        "tags": {
            HOSTILE: {
                "device": "plc",
                "address": "hr:4",
                "description": HOSTILE,
                "write": {"min": 0, "max": 1},
            }
        },
        "alarms": {HOSTILE: {"tag": "level", "high": 0.5, "message": HOSTILE}},
    }
    async with served(tank, site=settings, drawn={"label": HOSTILE}) as site:
        scanning(site)
        await site.rig.scans(7)
        async with opened(browser, f"{site.url}#token={site.publisher.token}") as page:
            await page.click("[data-action=acknowledge]")
            await eventually(lambda: site.commands)
            assert site.commands[0][1] == HOSTILE and "token" not in page.url
            for place in ("#alarms", ".diagram", "#charts"):
                await expect(page.locator(place)).to_contain_text(HOSTILE)
            await page.click("nav a[href='#tags']")
            await page.locator("#tag-rows button", has_text="onerror").click()
            await page.wait_for_selector("#detail .scatterlayer .trace", state="attached")
            box = await page.locator("#detail .nsewdrag").bounding_box()
            await page.mouse.move(box["x"] + box["width"] - 4, box["y"] + box["height"] / 2, steps=3)
            await expect(page.locator("#detail .hoverlayer")).to_contain_text(HOSTILE)
            await stays_text(page)
    await command("report", tank, "--state", site.state, "-o", tank / "report.html")
    async with opened(browser, (tank / "report.html").as_uri()) as page:
        await expect(page.locator(".plot .scatterlayer")).to_have_count(2)
        await expect(page.locator("main")).to_contain_text(HOSTILE)
        await stays_text(page)


async def test_another_site_cannot_command_or_read(browser, tank):
    async def elsewhere(reader, writer):
        await reader.read(4096)
        writer.write(b"HTTP/1.0 200 OK\r\nContent-Type: text/html\r\n\r\n<p>Elsewhere")
        writer.close()

    attempts = """async ([url, headers]) => {
        const command = url + "api/v1/hand-back";
        await fetch(command, { method: "POST", mode: "no-cors", body: "{}" }).catch(() => {});
        const asks = [fetch(command, { method: "POST", headers }), fetch(url + "api/v1/status")];
        return (await Promise.allSettled(asks)).map((each) => each.status);
    }"""
    other = await asyncio.start_server(elsewhere, "127.0.0.1", 0)
    async with served(tank) as site, await browser.new_page() as page:
        await site.rig.scans(4)
        await page.goto(f"http://127.0.0.1:{other.sockets[0].getsockname()[1]}/")
        assert await page.evaluate(attempts, [site.url, site.bearer]) == ["rejected", "rejected"]
        assert site.commands == [] and site.rig.controller.mode == "auto"
    other.close()
