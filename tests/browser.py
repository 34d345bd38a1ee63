"""Headless Chromium for the tests of pages."""

import os
import shutil
from contextlib import contextmanager
from typing import Any, NamedTuple

import pytest


class Opened(NamedTuple):
    """A loaded page. The lists go on filling for as long as it is open."""

    page: Any
    errors: list[str]
    """Console errors and uncaught exceptions."""
    requests: list[str]
    """The URL of every request, the page's own included."""


def absent(reason):
    pytest.fail(reason) if os.environ.get("CI") else pytest.skip(reason)


@contextmanager
def open_page(url, *, width=1280, height=900, color_scheme="light"):
    """Open a URL (`path.as_uri()` for a file). Skips where there is no browser, but not in CI."""
    chromium = shutil.which("chromium") or shutil.which("chromium-browser")
    if chromium is None:
        absent("chromium is not on PATH")
    try:
        from playwright.sync_api import sync_playwright
    except ImportError:
        absent("playwright is not installed")

    errors, requests = [], []
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(
            executable_path=chromium, args=["--disable-gpu", "--disable-quic"], timeout=120_000
        )
        try:
            page = browser.new_page(viewport={"width": width, "height": height}, color_scheme=color_scheme)
            page.set_default_timeout(120_000)
            page.on("console", lambda line: errors.append(line.text) if line.type == "error" else None)
            page.on("pageerror", lambda error: errors.append(str(error)))
            page.on("request", lambda request: requests.append(request.url))
            page.goto(url)
            yield Opened(page, errors, requests)
        finally:
            browser.close()


PHONE_PX = 375
_FLAWS = r"""() => {
    const flaws = [], box = (element) => element.getBoundingClientRect();
    for (const part of document.querySelectorAll("html, section, section > div:not(.chart), #notes"))
        if (part.scrollWidth > part.clientWidth + 1) flaws.push(`too wide: ${part.innerText.slice(0, 40)}`);
    for (const text of document.querySelectorAll(".chart text")) {
        const [own, room] = [box(text), box(text.closest("section"))];
        if (own.width && (own.left < room.left || own.right > room.right || own.bottom > room.bottom))
            flaws.push(`cut off: ${text.textContent}`);
    }
    for (const chart of document.querySelectorAll("div.chart")) {
        const { w, h } = chart._fullLayout._size;
        if (w < 0.6 * chart.clientWidth || h < 0.35 * chart.clientHeight) flaws.push(`cramped: ${chart.ariaLabel}`);
    }
    for (const axis of document.querySelectorAll(".yaxislayer-above, .overaxes-above > g")) {
        const ticks = [...axis.querySelectorAll("text")].map((tick) => tick.textContent);
        if (new Set(ticks).size < ticks.length) flaws.push(`repeated ticks: ${ticks}`);
    }
    // A note may name the key that mends it.
    const words = [...document.querySelectorAll("main > :not(#notes)")].map((part) => part.innerText).join(" ");
    return [...flaws, ...new Set(words.match(/\b[a-z.]+_[a-z_.]+\b/g))];
}"""


def flaws_on_a_phone(page):
    """Reload the page at a phone's width. Lists what overflows, is cut off, cramped or repeated, and any raw key."""
    page.set_viewport_size({"width": PHONE_PX, "height": 700})
    page.reload()
    if page.locator("div.chart").count():
        page.wait_for_selector("body[data-drawn]")
    return page.evaluate(_FLAWS)
