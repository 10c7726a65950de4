"""The page in headless Chromium."""

import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from axe_playwright_python.sync_playwright import Axe
from playwright.sync_api import expect, sync_playwright

from sharedmap_mpi import Machine, Traffic, place, write_report
from sharedmap_mpi.report.summary import format_volume
from tests.machine.node.test_devices import CROSSED
from tests.report.jobs import noise, pairs, placed, racked

OFFLINE = [
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-gpu",
    "--disable-quic",
    "--disable-sync",
    "--host-resolver-rules=MAP * ~NOTFOUND",
    "--no-first-run",
]


@pytest.fixture(scope="module")
def browser():
    path = shutil.which("chromium") or shutil.which("chromium-browser")
    assert path, "these tests need Chromium on PATH"
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, args=OFFLINE)


@pytest.fixture
def show(browser, tmp_path):
    """Opens a placement's page. Any error, or any request beyond the page, fails the test."""
    contexts, trouble = [], []

    def open_page(placement, *, width=1200, scheme="light", scripts=True, **keywords):
        file = tmp_path / "report.html"
        write_report(placement, file, **keywords)
        viewport = {"width": width, "height": 900}
        contexts.append(
            browser.new_context(viewport=viewport, color_scheme=scheme, java_script_enabled=scripts)
        )
        page = contexts[-1].new_page()
        page.on("pageerror", lambda error: trouble.append(error.stack))
        page.on("console", lambda said: said.type == "error" and trouble.append(said.text))
        page.on("request", lambda sent: sent.url == file.as_uri() or trouble.append(sent.url))
        page.goto(file.as_uri())
        if scripts:
            page.wait_for_selector("body[data-drawn]")
        return page

    yield open_page
    for context in contexts:
        context.close()
    assert trouble == []


def rows(page, selector):
    return [" ".join(row.split()) for row in page.locator(f"{selector} tr").all_inner_texts()]


def colour_at(canvas, across, down):
    """The colour at shares of a canvas's width and height."""
    return canvas.evaluate(
        "(c, [x, y]) => [...c.getContext('2d').getImageData(x * c.width, y * c.height, 1, 1).data]",
        [across, down],
    )


def test_words_and_bars_need_no_script(show):
    page = show(pairs(), scripts=False, command=["mpirun", "--rankfile", "my file", "./app"])
    assert page.inner_text("h1") == "This placement cuts the busiest link's time by 96% to 98%."
    assert rows(page, "#time") == ["Default 100%", "Placed 2% to 4%"]
    assert rows(page, "#cost") == ["Default 1.6 T", "Placed 90.2 G"]
    assert "It is not run time." in page.inner_text("#cost")
    assert rows(page, "#crossings") == [
        *("Default 9 GB", "Placed 1 MB"),
        *("Default 7 GB", "Placed 1 MB"),
    ]
    assert rows(page, "#uplinks")[:5] == [
        *("ash 8 GB", "elm 6 GB", "oak 3 GB"),
        *("ash 1 MB", "elm 1 MB"),
    ]
    assert page.inner_text("#command code") == "mpirun --rankfile 'my file' ./app"
    assert "needs JavaScript" in page.inner_text("#matrix")


def test_the_matrices_colour_each_message_by_how_far_it_goes(show):
    page = show(pairs())
    default, placed_order = page.locator("#matrix canvas").all()
    different_racks, same_node = [176, 28, 99, 255], [47, 111, 208, 255]
    assert colour_at(default, 4.5 / 6, 0.5 / 6) == different_racks
    assert colour_at(default, 0.5 / 6, 4.5 / 6) == [0, 0, 0, 0]
    assert colour_at(placed_order, 5.5 / 6, 4.5 / 6) == same_node

    for key in ["ArrowRight"] * 5:
        default.press(key)
    caption = page.locator("#matrix figcaption").first
    assert caption.inner_text() == "From rank 0 on ash to rank 2 on elm: 6 GB, different racks."

    default.blur()
    page.emulate_media(color_scheme="dark")
    for _ in range(600):  # the page hears of the change some frames later
        if colour_at(default, 4.5 / 6, 0.5 / 6) != different_racks:
            break
        page.wait_for_timeout(50)
    assert colour_at(default, 4.5 / 6, 0.5 / 6) == [242, 84, 155, 255]


def test_the_keyboard_alone_chooses_ranks_and_orders(show):
    page = show(pairs())
    keys = page.keyboard
    for _ in range(3):
        keys.press("Tab")
    keys.type("2")
    assert page.inner_text("#chosen-rank") == "Rank 2 has 2 partners"
    assert page.inner_text("#chosen-place").split("\n") == [
        "Default: right / elm / core 0",
        "Placed: right / elm / core 1",
    ]
    assert rows(page, "#partners tbody") == [
        "0 6 GB different racks same node",
        "1 1 MB different racks different racks",
    ]

    for key in ("Tab", "Tab", "ArrowLeft"):
        keys.press(key)
    assert page.input_value("#rank") == "0"  # beside rank 2 when placed
    for key in ("Shift+Tab", "ArrowLeft", "Tab", "ArrowRight"):
        keys.press(key)
    assert page.input_value("#rank") == "1"  # beside rank 0 by default
    for key in ("Tab", "Enter"):
        keys.press(key)
    assert page.input_value("#rank") == "5"
    expect(page.locator("#partners button").first).to_be_focused()


def test_a_rank_that_does_not_exist_leaves_the_choice_alone(show):
    page = show(pairs())
    for text in ("6", "-1", "1.5", ""):
        page.fill("#rank", text)
        assert page.inner_text("#chosen-rank") == "Rank 0 has 1 partner"


def test_clicks_step_through_tasks_that_share_a_pe(show):
    page = show(placed(Traffic.grid((6,)), Machine.uniform("2"), [1, 0, 1, 0, 1, 1]))
    assert "carries 33% more than the average" in page.inner_text("#balance")
    page.fill("#rank", "0")
    chosen = []
    for _ in range(3):
        page.click("#map canvas", position={"x": 15, "y": 35})
        chosen.append(page.input_value("#rank"))
    assert chosen == ["1", "3", "1"]
    assert "PE 0, with 1 other rank" in page.inner_text("#chosen-place")


def test_nothing_to_gain_shows_one_order(show):
    page = show(placed(Traffic.grid((8,)), Machine.uniform("2:2:2"), range(8)))
    assert page.inner_text("h1") == "Nothing to gain: keep the default order."
    assert page.locator("#matrix canvas").count() == 1
    assert "Placed" not in page.inner_text("main")


@pytest.mark.parametrize(
    ("traffic", "hierarchy"),
    [
        (Traffic([[7]]), [1]),
        (Traffic(np.zeros((4, 4))), [2, 2]),
        (Traffic.grid((3,)), [1, 1, 5]),
        (Traffic.grid((16, 16)), [2, 1] * 8),
    ],
    ids=["one rank", "silence", "idle nodes", "sixteen levels"],
)
def test_odd_jobs_fit_a_narrow_screen(show, traffic, hierarchy):
    pe = np.arange(traffic.size)[::-1]
    page = show(placed(traffic, Machine.uniform(hierarchy), pe), width=320)
    page.fill("#rank", "0")
    assert page.inner_text("#chosen-place").endswith(f"PE {pe[0]}")
    assert page.evaluate("document.documentElement.scrollWidth") == 320


def test_a_hundred_thousand_ranks(show, tmp_path):
    placement = noise(102_400, 500_000, "32:2:40:40")
    page = show(placement)
    assert (tmp_path / "report.html").stat().st_size < 3_000_000
    assert "it lists at most" in page.inner_text(".omission")

    page.fill("#rank", "102399")
    matrix = placement.traffic.to_scipy()
    volumes = (matrix + matrix.T)[[102_399]].toarray()[0]
    assert f"has {np.count_nonzero(volumes)} partners" in page.inner_text("#chosen-rank")
    busiest = f"{volumes.argmax()} {format_volume(volumes.max())} "
    assert rows(page, "#partners tbody")[0].startswith(busiest)


@pytest.mark.parametrize("unit", [None, "bytes"])
def test_scripts_write_volumes_as_the_terminal_does(show, unit):
    volumes = [2.5e21, 3e18, 1e12, 1.25e9, 1e6, 100_000, 99_900, 1000, 999, 2, 0.125, 1e-4, 1.5e-12]
    size = len(volumes) + 1
    star = Traffic._from_entries(size, [0] * len(volumes), range(1, size), volumes, unit=unit)
    page = show(placed(star, Machine.uniform([size]), range(size)))
    shown = page.locator("#partners td.figure").all_inner_texts()
    assert shown == [format_volume(volume, unit) for volume in volumes]


def test_names_stay_text(show):
    name = "</script><img src=x onerror=alert(1)>&amp;{{ 7 * 7 }}\"'é"
    placement = pairs()
    hosts = tuple(replace(host, name=name, path=(name,)) for host in placement.machine.hosts)
    machine = replace(placement.machine, hosts=hosts, notes=(name,), warnings=(name,))
    page = show(replace(placement, machine=machine), source=f"{name}\udcff", command=[name])
    assert page.locator("img").count() == 0
    for part in (".warning", "#chosen-place", "#uplinks", "#assumptions"):
        assert name in page.inner_text(part)


def test_the_command_can_be_copied(show):
    page = show(pairs(), command=["mpirun", "-n", "6", Path("/app")], source=Path("app.mtx"))
    page.context.grant_permissions(["clipboard-read", "clipboard-write"])
    page.click("#copy")
    expect(page.locator("#copy")).to_have_text("Copied")
    assert page.evaluate("navigator.clipboard.readText()") == "mpirun -n 6 /app"


@pytest.mark.parametrize(("scheme", "width"), [("light", 1200), ("dark", 360)])
def test_accessibility(show, scheme, width):
    page = show(pairs(), scheme=scheme, width=width, command=["mpirun", "./app" * 40], source="a")
    results = Axe().run(page)
    assert results.violations_count == 0, results.generate_report()
    assert page.evaluate("document.documentElement.scrollWidth") == width


def test_gpus_and_nics(show, tmp_path):
    (node := tmp_path / "node.xml").write_text(CROSSED.replace("mlx5_0", "&lt;b>nic"))
    machine = racked(("ash", "r"), ("elm", "r"), node=str(node))
    page = show(placed(Traffic.grid((16,)), machine, range(16)), width=360)
    assert rows(page, "#devices tbody") == [
        "GPU 0 4-7 <b>nic",
        "GPU 1 0-3 <b>nic",
        "NIC <b>nic 4-7",
    ]
    page.fill("#rank", "13")
    expect(page.locator("#chosen-place")).to_contain_text("elm / core 5, near GPU 0")
    assert page.evaluate("document.documentElement.scrollWidth") <= 360
    assert Axe().run(page).violations_count == 0


def test_memory_and_load_by_host(show):
    machine = racked(("<b>ash", "r"), ("elm", "r"))
    traffic = Traffic._from_entries(16, range(8), range(8, 16), [9] * 8)
    memory = [4e9 if rank % 8 == 0 else 1e9 for rank in range(16)]
    placement = place(traffic, machine, memory=memory, load=[1] * 16, host_memory="64G")
    page = show(placement, width=360)
    captions = page.locator("#amounts figcaption").all_inner_texts()
    assert [text.split(",")[0] for text in captions] == [
        *("Default: at most 11 GB", "Placed: at most 14 GB"),
        *("Default: at most 8", "Placed: at most 8"),
    ]
    assert captions[0].endswith("on <b>ash")
    heights = [bar.bounding_box()["height"] for bar in page.locator(".columns div span").all()[:4]]
    assert sorted(round(14 * height / max(heights)) for height in heights) == [8, 11, 11, 14]
    assert page.evaluate("document.documentElement.scrollWidth") <= 360
    assert Axe().run(page).violations_count == 0
