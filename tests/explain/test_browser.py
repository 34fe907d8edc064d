"""The interactive page, in Chromium. Set SCHURAD_SCREENSHOTS to a folder to keep pictures of it."""

import itertools
import os
import shutil
from pathlib import Path

import pytest

import schurad as sa
from tests.explain.test_blocks import LOGISTIC
from tests.explain.test_lesson import HOSTILE, LABELS, every_kind

sync_api = pytest.importorskip("playwright.sync_api")
CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
pytestmark = pytest.mark.skipif(not CHROMIUM, reason="Chromium is not installed")

PROGRAM = "a = x*y; b = a^2; c = a + b; [c*x, 3*c, b/y]"


@pytest.fixture(scope="module")
def browser():
    with sync_api.sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=CHROMIUM)


@pytest.fixture
def visit(browser, tmp_path, request):
    """Opens a page from a file, offline. Any error in it, or request for anything else, fails the test."""
    page, faults = browser.new_page(offline=True, viewport={"width": 1200, "height": 900}), []
    page.on("pageerror", faults.append)
    page.on("request", lambda sent: sent.is_navigation_request() or faults.append(sent.url))

    def load(html):
        (tmp_path / "page.html").write_text(html, "utf-8")
        page.goto((tmp_path / "page.html").as_uri())
        return page

    yield load
    if folder := os.environ.get("SCHURAD_SCREENSHOTS"):
        page.screenshot(path=Path(folder) / f"{request.node.name}.png", full_page=True)
    page.close()
    assert not faults


def marked(page, selector):
    pairs = page.eval_on_selector_all(
        f".panels {selector}[data-mark]", "all => all.map(e => [e.dataset.entry, e.dataset.mark])"
    )
    return dict(pairs)


def click(page, label):
    page.locator("g.vertex", has=page.locator(f"title:text-is('{label}')")).first.click()


def test_stepping_marks_graph_and_matrix_alike(visit):
    elimination = sa.extended_jacobian(PROGRAM).eliminate(["b", "c", "a"])
    page, total = visit(elimination.html()), 0
    for count, step in enumerate(elimination.steps, 1):
        page.keyboard.press("ArrowRight") if count % 2 else page.get_by_role("button", name="Next").click()
        total += step.cost
        assert page.inner_text(".count").startswith(f"Step {count} of 3 · {total} multiplications")
        marks = marked(page, "td[data-entry]")
        assert marks == marked(page, ".edge:not([data-absent])")
        found = [list(marks.values()).count(kind) for kind in ("row", "column", "update", "fill")]
        assert found == list(map(len, (step.predecessors, step.successors, step.absorption, step.fill)))
    graph, matrix = (page.locator(f".panels {part}").bounding_box() for part in ("svg", "table"))
    assert graph["x"] + graph["width"] < matrix["x"]
    page.keyboard.press("ArrowLeft")
    assert page.inner_text(".count").startswith("Step 2 of 3")


def test_hovering_links_an_entry_and_its_edge(visit):
    page = visit(sa.extended_jacobian(PROGRAM).eliminate().html({"x": 5, "y": 7}))
    cell = page.locator("td[data-entry]").first
    cell.hover()
    edge = page.locator(".edge[data-hover]")
    assert edge.get_attribute("data-entry") == cell.get_attribute("data-entry")
    assert page.text_content(".readout") == "c(a,x)=7"
    box = edge.bounding_box()
    page.mouse.move(0, 0)
    assert not page.locator("[data-hover]").count()
    page.mouse.move(box["x"] + box["width"] / 2, box["y"] + box["height"] / 2)
    assert cell.get_attribute("data-hover") == "entry"


@pytest.mark.parametrize("make", [sa.extended_jacobian, sa.gradient_system])
def test_choosing_pivots_undoing_and_the_optimum(visit, make):
    system = make(PROGRAM if make is sa.extended_jacobian else "a = x*y; b = a^2; c = a + b; c*x")
    page, least, endings = visit(system.eliminate().html([2, 3])), system.search().multiplications, set()
    for order in list(itertools.permutations(system.pivots))[::2]:
        for label in ("x", *order, order[0]):  # an input and a spent pivot do nothing
            click(page, label)
        cost = system.eliminate(list(order)).multiplications
        verdict = "optimal" if cost == least else f"{cost - least} above the optimum of {least}"
        assert page.inner_text(".count") == f"Step 3 of 3 · {cost} multiplications · {verdict}"
        page.keyboard.press("ArrowRight")
        endings.add(tuple(page.locator("td[data-entry]:not([data-absent])").all_text_contents()))
        page.get_by_role("button", name="Undo").click()
        assert page.inner_text(".count").startswith("Step 2 of 3")
        page.get_by_role("button", name="Start again").click()
    (ending,) = endings
    expected = system.eliminate().result.dense([2, 3])
    assert ending[0] == f"{expected[-1 if make is sa.gradient_system else 0, 0]:.0f}"
    captions = page.locator("figcaption").all_text_contents()
    assert len(captions) == (3 if make is sa.gradient_system else 2)


def test_labels_stay_text(visit):
    page = visit(sa.System.from_edges(HOSTILE).eliminate().html())
    page.keyboard.press("ArrowRight")
    assert not page.locator("b").count()
    assert {LABELS[0], LABELS[1], LABELS[4]} <= set(page.locator(".panels th").all_text_contents())
    assert LABELS[0] in page.text_content(".working")


def test_two_displays_in_a_notebook_keep_apart(visit):
    display = sa.extended_jacobian(PROGRAM).eliminate()._repr_html_()
    page = visit(f"<!DOCTYPE html><meta charset=utf-8><p id=mine>text</p>{display}{display}")
    page.get_by_role("button", name="Next").nth(1).click()
    page.keyboard.press("ArrowRight")
    assert [text[:6] for text in page.locator(".count").all_text_contents()] == ["Step 0", "Step 2"]
    assert page.eval_on_selector("#mine", "e => getComputedStyle(e).maxWidth") == "none"


def test_every_kind_runs_to_its_end_and_fits_a_phone(visit):
    for name, elimination in every_kind().items():
        page = visit(elimination.html())
        page.set_viewport_size({"width": 360, "height": 740})
        for _ in range(0 if name == "large" else len(elimination.steps) + 1):
            page.keyboard.press("ArrowRight")
            assert page.evaluate("document.documentElement.scrollWidth") <= 360, name
        assert name == "large" or page.inner_text(".count").startswith(f"Done · {elimination.multiplications} mul")


def test_dark_print_and_without_colour(visit):
    page = visit(sa.gradient_system("u = x*y; f = u*sin(u)").eliminate().html())
    page.keyboard.press("ArrowRight")
    page.keyboard.press("ArrowRight")
    lines = page.eval_on_selector_all(
        "td[data-entry][data-mark]", "all => all.map(e => getComputedStyle(e).outlineStyle)"
    )
    assert set(lines) == {"solid", "dashed", "double", "dotted"}
    ink = "getComputedStyle(document.querySelector('.vertex text')).fill"
    page.emulate_media(color_scheme="dark")
    assert page.evaluate(ink) == "rgb(255, 255, 255)"
    page.emulate_media(media="print")
    assert page.evaluate(ink) == "rgb(0, 0, 0)" and not page.get_by_role("button", name="Next").count()


def test_a_wide_matrix_leaves_room_for_the_mirrored_graph(visit):
    page = visit(sa.gradient_system("u = pressure*volume; u*sin(u*temperature)").eliminate().html())
    assert page.locator(".graphs").bounding_box()["width"] > 350


def test_blocks_are_counted_in_flops_and_transposed_in_the_mirror(visit):
    system = sa.gradient_system(LOGISTIC, level="array").bind(n=1000, p=10)
    page = visit(system.eliminate("reverse").html())
    cells = page.locator(".panels td[data-entry='0']").all_text_contents()
    assert cells == ["X", "X⊤"]
    click(page, "z")
    click(page, "s")
    assert "429,900 flops · 217,000 above the optimum of 212,900" in page.locator(".count").text_content()
    assert "diag" in page.locator(".working").text_content()


def test_choosing_the_pivots_of_a_matrix(visit):
    page = visit(sa.families.arrow(5).eliminate("forward").html())
    page.get_by_role("button", name="Next").click()
    assert list(marked(page, "td[data-entry]").values()).count("fill") == 12
    page.get_by_role("button", name="Start again").click()
    for label in "43210":
        click(page, label)
        assert "fill" not in marked(page, "td[data-entry]").values()
    assert page.inner_text(".count").endswith("4 multiplications · optimal")
    assert page.text_content(".panels td[data-mark=pivot]").split() == ["215"]  # 21/5
