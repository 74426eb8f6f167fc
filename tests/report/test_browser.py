"""The page in headless Chromium, with the network off."""

import csv
import shutil

import pytest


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
    assert set(column(page, "Image")) == {
        "</script><img src=x onerror=alert(1)>.png",
        "=1+1 #é.png",
    }
    page.fill("#filter", "#é fpm 0.2")
    assert page.locator("tbody tr").count() == 1


def test_the_keyboard_alone_chooses_a_row_and_works_the_slider(page):
    def tab_to(selector):
        for _ in range(30):
            page.keyboard.press("Tab")
            if page.locator(f"{selector}:focus").count():
                return
        pytest.fail(f"Tab never reaches {selector}")

    tab_to("tbody button")
    page.keyboard.press("Home")
    assert "z-broken.png" in page.text_content("#viewer-title") and page.is_hidden("#wipe")
    page.keyboard.press("End")
    assert "=1+1 #é.png" in page.text_content("#viewer-title")
    for picture in ("#left", "#right", "#residual"):
        box = page.locator(picture).bounding_box()
        natural = page.eval_on_selector(picture, "img => img.decode().then(() => img.naturalWidth)")
        assert (natural, box["width"], box["height"]) == (56, 56, 40)

    tab_to("#split")
    shots = []
    for key in ("Home", "End"):
        page.keyboard.press(key)
        shots.append(page.locator("#wipe").screenshot())
    assert shots[0] != shots[1]

    tab_to("[name=side]")
    page.keyboard.press("ArrowRight")
    assert page.get_attribute("#right", "src") == page.get_attribute("#residual", "src")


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
    assert tab.is_hidden("#wipe") and "--pictures" in tab.text_content("#caption")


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
