import http.client
import os
import re
import shutil

import pytest

from tests.reporters.browser import CHROMIUM, chromium
from tests.reporters.stored import entry, store
from tests.reporters.swept import MARKUP, NASTY_ID


@pytest.fixture(scope="module")
def browser():
    if not CHROMIUM:
        (pytest.fail if os.environ.get("CI") else pytest.skip)("Chromium is not installed")
    with chromium() as launched:
        yield launched


@pytest.fixture
def visit(browser):
    """Opens a file. The test fails on any console message, dialog, error or other request."""
    faults, pages = [], []

    def open_page(path, link="", **options):
        page, address = browser.new_page(**options), path.as_uri()
        pages.append(page)
        for event in ("console", "pageerror", "dialog"):
            page.on(event, faults.append)
        page.on("request", lambda r: r.url.startswith((address, "data:")) or faults.append(r.url))
        page.set_default_timeout(60_000)
        page.goto(address + link)
        return page

    yield open_page
    for page in pages:
        page.close()
    assert faults == []


def titles(page):
    return page.locator("#list .title").all_text_contents()


def arm(page, name):
    found = page.get_by_role("region", name=name)
    found.wait_for()
    return found


def test_filtering_to_a_case_and_reading_its_transcript_and_diff(swept, visit):
    page = visit(swept.out / "report.html")
    assert len(titles(page)) == 7
    page.get_by_label("Result", exact=True).select_option("fail")
    assert len(titles(page)) == 2
    page.get_by_role("searchbox").fill("GOODBYE")
    assert titles(page) == [NASTY_ID]

    page.locator("#list button").click()
    own, baseline = arm(page, "With the skill"), arm(page, "Without it")
    assert own.bounding_box()["y"] == baseline.bounding_box()["y"]
    assert "No idea." in baseline.locator(".transcript").inner_text()
    said = own.locator(".said p").all_inner_texts()
    assert said[0] == f"Greet {MARKUP} \\x1b[31m\\x1b]0;title\\x07"
    assert MARKUP in said[-1]
    call = own.locator(".tool", has_text="Bash")
    call.locator("summary").click()
    assert call.locator("pre").last.inner_text().strip() == "drew the card"
    assert "+hello there\n" in own.locator(".diff .add").all_text_contents()
    assert "<i>a|b\\x1b[1m.txt" in own.locator(".files code").all_inner_texts()
    assert page.locator("img").count() == 1
    assert own.get_by_alt_text("card.svg").evaluate("i => i.decode().then(() => i.width)") == 7


def test_overview_lift_and_confusion_show_the_runs_figures(swept, visit):
    page = visit(swept.out / "report.html")
    overview = page.locator("#overview tbody").inner_text()
    assert re.search(r"Triggers\s+2/3.*Evals\s+1/2.*1 error · 1 skipped", overview, re.S)
    plot = page.locator("#lift").get_by_role("img", name="+50 points")
    track, point = plot.bounding_box(), plot.locator(".point").bounding_box()
    place = (point["x"] + point["width"] / 2 - track["x"]) / track["width"]
    assert place == pytest.approx(0.75, abs=0.01)
    rows = [row.locator("th, td").all_inner_texts() for row in page.locator(".matrix tr").all()]
    assert rows == [
        ["Query", "greet", "farewell", "no skill"],
        ["for greet", "2", "2", "0"],
        ["not for greet", "0", "0", "2"],
    ]


@pytest.mark.slow
def test_keyboard_links_dark_theme_and_a_narrow_screen(swept, visit):
    narrow = {"viewport": {"width": 360, "height": 700}, "color_scheme": "dark"}
    page = visit(swept.out / "report.html", **narrow)
    assert page.evaluate("document.documentElement.scrollWidth") == 360
    dark = page.evaluate("getComputedStyle(document.body).backgroundColor")
    page.get_by_role("button", name="Light theme").press("Enter")
    assert page.evaluate("getComputedStyle(document.body).backgroundColor") != dark

    page.keyboard.press("/")
    page.keyboard.type("Goodbye")
    for _ in range(5):
        page.keyboard.press("Tab")
    page.keyboard.press("Enter")
    arm(page, "With the skill")
    assert page.locator(".content").evaluate("c => c.scrollWidth <= c.clientWidth")
    link = page.evaluate("location.hash")
    page.keyboard.press("Escape")
    page.locator("#list button:focus").wait_for()

    linked = visit(swept.out / "report.html", link)
    assert linked.locator("#detail-title").inner_text() == NASTY_ID
    linked.keyboard.press("j")
    linked.locator("#detail-title", has_text="refused").wait_for()


@pytest.mark.slow
def test_committed_results_alone_show_all_but_transcripts(swept, visit):
    shutil.rmtree(swept.root / ".skilltrial")
    swept.skill("greet", body="Say hello twice.")
    address = swept.run("view", "--no-open").stdout.strip()
    path = swept.root / ".skilltrial" / "reports" / "report.html"
    assert address == path.as_uri()
    page = visit(path)
    page.get_by_role("button", name=re.compile("^Stale")).click()
    page.locator("#list button", has_text=NASTY_ID).click()
    own = arm(page, "With the skill")
    assert MARKUP in own.locator(".verdict.fail").last.inner_text()
    assert "No transcript" in own.inner_text()


@pytest.mark.slow
def test_a_long_list_comes_a_page_at_a_time(scratch, visit):
    store(scratch, evals=entry({f"case-{n}": n != 149 for n in range(150)}))
    scratch.run("view", "--out", "site/index.html")
    page = visit(scratch.root / "site" / "index.html")
    assert (len(titles(page)), titles(page)[0]) == (100, "case-149")
    page.get_by_role("button", name="Show 50 more").click()
    assert len(titles(page)) == 150


@pytest.mark.slow
def test_view_serves_only_its_page_and_only_to_loopback_names(scratch):
    assert scratch.run("view", "--no-open").code == 2
    store(scratch, evals=entry({"first": True}))
    with scratch.start("view", "--port", "0", "--no-open") as server:
        try:
            port = int(re.fullmatch(r"http://127\.0\.0\.1:(\d+)/\n", server.stdout.readline())[1])

            def get(path, **headers):
                connection = http.client.HTTPConnection("127.0.0.1", port, timeout=60)
                connection.request("GET", path, headers=headers)
                response = connection.getresponse()
                return response.status, response.read()

            store(scratch, evals=entry({"second": True}))
            assert b'"id":"second"' in get("/")[1]
            assert get("/evals/greet/results.json")[0] == 404
            assert get("/", Host="reports.example")[0] == 403
        finally:
            server.kill()
