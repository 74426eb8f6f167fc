"""The page in headless Chromium, with the network off."""

import csv
import io
import shutil

import numpy as np
import pytest
from PIL import Image


@pytest.fixture(scope="module")
def browser():
    api = pytest.importorskip("playwright.sync_api", reason="playwright is not installed")
    names = ("chromium", "chromium-browser", "google-chrome")
    executable = next(filter(None, map(shutil.which, names)), None)
    if not executable:
        pytest.skip("no Chromium on PATH: install it, as with apt-get install chromium")
    with api.sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=executable)


@pytest.fixture(scope="module")
def tab(browser):
    return browser.new_page(offline=True, viewport={"width": 1440, "height": 900})


@pytest.fixture
def page(tab, swept_run, tmp_path):
    """The page alone in a folder. Any script error, dialog or request fails the test."""
    faults = []
    tab.on("pageerror", lambda error: faults.append(error))
    tab.on("dialog", lambda dialog: (faults.append(dialog.message), dialog.dismiss()))
    tab.on("request", lambda sent: sent.url.endswith("/report.html") or faults.append(sent.url))
    tab.goto(shutil.copy(swept_run / "report.html", tmp_path / "report.html").as_uri())
    yield tab
    assert faults == []


@pytest.fixture(scope="module")
def finished(swept_run):
    with open(swept_run / "results.csv", encoding="utf-8") as table:
        return [row for row in csv.DictReader(table) if row["status"] == "ok"]


def column(page, title):
    place = page.locator("th").all_text_contents().index(title) + 1
    return page.locator(f"tbody tr:not(.failed) td:nth-child({place})").all_text_contents()


def test_failures_stay_first_as_the_table_sorts(page, finished):
    expected = [f"{value:.2f}" for value in sorted(float(row["psnr"]) for row in finished)]
    page.get_by_role("button", name="PSNR", exact=True).focus()
    for order, values in (("ascending", expected), ("descending", expected[::-1])):
        page.keyboard.press("Enter")
        assert page.locator(f"[aria-sort={order}]").text_content() == "PSNR"
        assert column(page, "PSNR") == values
        first = page.locator("tbody tr").first.text_content()
        assert "z-broken.png" in first and "Failed:" in first


def test_names_stay_text_and_filter_the_table(page):
    assert set(page.locator("tbody tr:not(.failed) button").all_text_contents()) == {
        "</script><img src=x onerror=alert(1)>.png",
        "=1+1 #é.png",
    }
    page.fill("#filter", "#é fpm 0.2")
    assert page.locator("tbody tr").count() == 1


def seen(page, *shares):
    """The brightness on the screen at these shares of the way across the picture."""
    shot = Image.open(io.BytesIO(page.locator(".stage").screenshot())).convert("L")
    return [shot.getpixel((int(share * shot.width), shot.height // 3)) for share in shares]


def label_at(page, share):
    """The label of the pane that shows at this share of the way across."""
    script = """(stage, share) => {
      const box = stage.getBoundingClientRect();
      const hits = document.elementsFromPoint(box.left + share * box.width, box.top + 20);
      return hits.find((hit) => hit.matches(".pane")).querySelector(".tag").textContent;
    }"""
    return page.eval_on_selector(".stage", script, share)


def test_the_keyboard_alone_chooses_a_row_and_moves_the_divider(page):
    def tab_to(selector, key):
        for _ in range(30):
            page.keyboard.press(key)
            if page.locator(f"{selector}:focus").count():
                return
        pytest.fail(f"{key} never reaches {selector}")

    tab_to("tbody button", "Tab")
    page.keyboard.press("Home")
    assert "z-broken.png" in page.text_content("#viewer-title") and page.is_hidden("#pictures")
    assert page.text_content("#message").startswith("Failed: ")
    page.keyboard.press("End")
    assert "=1+1 #é.png" in page.text_content("#viewer-title")
    assert "Given blur" in page.inner_text("#kernels")

    tab_to("[name=mode]", "Shift+Tab")
    for _ in range(3):
        page.keyboard.press("ArrowRight")
    assert [label_at(page, 0.1), label_at(page, 0.9)] == ["After", "Clean"]
    tab_to(".divider", "Shift+Tab")
    page.keyboard.press("Home")
    assert label_at(page, 0.1) == "Clean"


def test_each_label_lies_on_its_own_picture(tab, minsurf, tmp_path):
    """The mask hides a black patch on white, so Before is black there and After is white."""
    pixels = np.pad(np.zeros((16, 36), "u1"), 2, constant_values=255)
    Image.fromarray(pixels).save(tmp_path / "a.png")
    Image.fromarray(255 - pixels).save(tmp_path / "mask.png")
    flags = "--mask", tmp_path / "mask.png", "--lambda", 1, "--report"
    minsurf("restore", tmp_path / "a.png", "-o", tmp_path / "out", *flags)
    tab.goto((tmp_path / "out" / "report.html").as_uri())
    assert [label_at(tab, 0.3), label_at(tab, 0.7)] == ["Before", "After"]
    assert seen(tab, 0.3, 0.7) == [0, 255]
    tab.check("[value=After]", force=True)
    assert (label_at(tab, 0.3), seen(tab, 0.3)) == ("After", [255])
    assert tab.is_hidden("#convergence") and tab.is_hidden("#unfinished")


def test_the_picture_zooms_and_pans(page):
    sheet = page.locator(".left .sheet")
    page.click("#zoom-full")
    assert sheet.bounding_box()["width"] == 56 and page.is_hidden(".map")
    page.click("#zoom-fit")
    page.click("#zoom-in")
    stage, start = page.locator(".stage").bounding_box(), sheet.bounding_box()
    page.mouse.move(stage["x"] + 100, stage["y"] + 100)
    page.mouse.down()
    page.mouse.move(stage["x"] + 130, stage["y"] + 120)
    page.mouse.up()
    moved = sheet.bounding_box()
    assert (moved["x"] - start["x"], moved["y"] - start["y"]) == (30, 20)
    assert page.is_visible(".map")
    page.click("#step-on")  # to another run of the same image
    assert sheet.bounding_box()["x"] == moved["x"]


def test_a_phone_shows_the_metrics_without_scrolling(page):
    page.set_viewport_size({"width": 375, "height": 667})
    try:
        assert page.evaluate("document.documentElement.scrollWidth") == 375
        box = page.locator("#metrics").bounding_box()
        assert "PSNR" in page.inner_text("#metrics") and box["y"] + box["height"] < 667
        box = page.get_by_role("button", name="SSIM", exact=True).bounding_box()
        assert box["x"] + box["width"] < 375
    finally:
        page.set_viewport_size({"width": 1440, "height": 900})


def test_a_killed_run_is_marked(tab, minsurf, killed_run):
    minsurf("report", killed_run)
    tab.goto((killed_run / "report.html").as_uri())
    assert tab.is_visible("#unfinished")


def test_plots_show_the_sweep_and_each_methods_convergence(page, finished):
    assert page.input_value("#axis") == "lambda"
    tips = page.locator("#sweep figure").first.locator("circle title").all_text_contents()
    chosen = [float(r["psnr"]) for r in finished if (r["method"], r["lambda"]) == ("fpm", "0.2")]
    [tip] = [tip for tip in tips if tip.startswith("method=fpm lambda 0.2:")]
    assert len(tips) == 4
    assert float(tip.split()[-1]) == pytest.approx(sum(chosen) / 2, abs=1e-3)

    names = page.locator("#convergence .legend li").all_text_contents()
    assert names == ["method=pdm, lambda=0.05", "method=fpm, lambda=0.05"]
    for line in page.locator("#convergence figure").first.locator("polyline").all():
        points = [tuple(map(float, xy.split(","))) for xy in line.get_attribute("points").split()]
        assert points[-1][0] > points[0][0] and points[-1][1] > points[0][1]  # later, and lower


def test_a_row_left_without_pictures_shows_its_file(tab, swept_run, minsurf, tmp_path):
    out = shutil.copytree(swept_run, tmp_path / "out")
    minsurf("report", out, "--pictures", "*script*")
    tab.goto((out / "report.html").as_uri())
    tab.fill("#filter", "#é")
    tab.wait_for_selector("#file img")
    assert tab.locator("#file img").bounding_box()["width"] == 56
    assert tab.is_hidden("#pictures") and "--pictures" in tab.text_content("#caption")


def test_a_thousand_rows_are_drawn_a_page_at_a_time(page, minsurf, tmp_path):
    lines = [f"{n}.png,{n % 37},{'failed' if n == 900 else 'ok'}\n" for n in range(1000)]
    (tmp_path / "results.csv").write_text("image,psnr,status\n" + "".join(lines))
    assert minsurf("report", tmp_path).exit_code == 0
    page.reload()
    assert page.locator("tbody tr").count() == 100
    assert page.locator("tbody button").first.text_content() == "900.png"
    page.click("#next")
    assert page.text_content("#count") == "Rows 101 to 200 of 1000."
    page.locator("tbody button").first.press("End")
    assert page.text_content("#viewer-title") == "999.png"
