"""The page of `sharedmap history --site` in headless Chromium."""

import pytest
from axe_playwright_python.sync_playwright import Axe

from sharedmap_mpi.cli.main import main
from tests.profile.test_site_history import store, store_a_week
from tests.report.test_browser import browser, rows  # noqa: F401

MARKUP = "<img src=x onerror=alert(1)>{{ 7 * 7 }}"


def test_the_chart_is_to_scale_and_names_stay_text(browser, tmp_path):  # noqa: F811
    (folder := tmp_path / "site").mkdir()
    store_a_week(folder)
    store(folder, MARKUP)
    assert main(["history", "--site", str(folder), "--report", str(tmp_path / "site.html")]) == 0
    page, requests = browser.new_page(bypass_csp=True), []
    page.on("request", lambda sent: requests.append(sent.url))
    page.goto((tmp_path / "site.html").as_uri())

    assert page.inner_text("h1").startswith("Placing would save 1.00 to 7.00 of 61.0 node-hours")
    assert rows(page, "#chart")[:2] == ["Run 30.0", "Would save 1.00 to 7.00"]
    run, least, rest = (bar.bounding_box()["width"] for bar in page.locator(".bar").all()[:3])
    assert (least / run, rest / run) == pytest.approx((1 / 30, 6 / 30), rel=0.01)
    assert MARKUP in page.locator("#chart h3").all_inner_texts()
    assert len(requests) == 1 and Axe().run(page).violations_count == 0
    page.set_viewport_size({"width": 360, "height": 700})
    assert page.evaluate("document.documentElement.scrollWidth") <= 360
    page.close()
