"""The interactive page, in Chromium."""

import itertools

import numpy as np
import pytest

import schurad as sa
from tests.browser import choose, texts
from tests.explain.test_blocks import LOGISTIC
from tests.explain.test_lesson import HOSTILE, LABELS, every_kind

CHAIN = "v1=x1*x2; v2=sin(v1); v3=v1*v2; [v3+x1, v3*x2]"
PROGRAM = "a = x*y; b = a^2; c = a + b; [c*x, 3*c, b/y]"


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


def test_the_page_begins_with_the_chain_rule_and_names_the_blocks(visit):
    page = visit(sa.extended_jacobian("u = x*y; f = u*sin(u)").eliminate().html())
    lines = [text.replace(" ", "") for text in texts(page, ".lines li")]
    assert lines.index("du=ydx+xdy") < lines.index("ydx+xdy-du=0")
    assert "chain rule" in page.inner_text("body") and "of an LU factorisation" in page.inner_text("body")
    tags = page.eval_on_selector_all("td[data-block]", "all => all.map(e => getComputedStyle(e, '::before').content)")
    assert tags == ['"B"', '"L − I"', '"R"', '"T"']
    assert "brackets" not in page.inner_text("body")


def test_the_hessians_page_explains_the_bars_and_ends_in_the_hessian(visit):
    page = visit(sa.gradient_system("u = x*y; f = u*u*x").eliminate().html([2, 3]))
    adjoints = texts(page, "h2:text('The adjoints') + p + p + ul li")
    assert [text.split("=")[-1] for text in adjoints] == ["1", "2", "24", "48", "108"]
    for _ in range(3):
        page.get_by_role("button", name="Next").click()
    assert texts(page, "td[data-result]") == ["72", "16", "108", "72"]
    assert texts(page, ".working td") == ["108", "72", "72", "16"]
    assert "upside down" in page.inner_text(".working")
    corner = "getComputedStyle(document.querySelector('td[data-result]')"
    assert page.evaluate(f"{corner}, '::before').content") == '"The Hessian"'
    assert page.evaluate(f"{corner}).borderTopWidth") == "3px"


def test_a_marked_cell_turns_yellow_and_the_keyboard_reaches_it_and_its_edge(visit):
    page = visit(sa.extended_jacobian(CHAIN).eliminate().html())
    for _ in range(3):
        page.get_by_role("button", name="Next").click()
    cell, reached = page.locator("td[data-ends='6 1']"), []
    for _ in range(24):
        page.keyboard.press("Tab")
        if page.evaluate("document.activeElement.dataset.entry") == cell.get_attribute("data-entry"):
            reached.append(page.evaluate("document.activeElement.tagName"))
            assert cell.evaluate("e => getComputedStyle(e).backgroundColor").startswith("rgba(242, 194, 0")
            assert page.text_content(".readout").startswith("c(v5,x2)=")
    assert reached == ["g", "TD"]
    page.get_by_role("button", name="Start again").click()
    page.locator("g.vertex[data-open]").first.press("Enter")
    assert page.text_content(".working h3").startswith("Pivot v1")


def test_a_click_that_does_nothing_says_why(visit):
    page = visit(sa.extended_jacobian(CHAIN).eliminate().html())
    for label, reason in (("x1", "Only intermediates"), ("v1", ""), ("v1", "already")):
        click(page, label)
        assert reason in page.inner_text(".readout")
    page = visit(sa.matrix_system("2 0; 1 3").eliminate().html())
    page.locator(".panels td:empty").first.click()
    assert "cannot be a pivot" in page.inner_text(".readout")


def test_steps_without_arithmetic_are_explained(visit):
    page = visit(sa.gradient_system("u = x*y; f = u + x").eliminate().html())
    page.get_by_role("button", name="Next").click()
    assert "dropped" in page.inner_text(".working") and "nothing to multiply" in page.inner_text(".working")


@pytest.mark.parametrize("make", [sa.extended_jacobian, sa.gradient_system])
def test_a_laptop_shows_everything_at_once_and_a_phone_the_whole_result(visit, make):
    system = make(CHAIN if make is sa.extended_jacobian else "u = x*y; f = u*sin(u)/y")
    page = visit(system.eliminate().html())
    for _ in range(4):
        page.get_by_role("button", name="Next").click()
        for part in (".controls", ".readout", ".panels", ".working"):
            box = page.locator(part).bounding_box()
            assert 0 <= box["y"] <= box["y"] + box["height"] <= 800, part
        assert not page.evaluate(
            "[...document.querySelectorAll('.stepper .scroll')].some(e => e.scrollWidth > e.clientWidth + 1)"
        )
    assert page.locator(".on-names").is_hidden()
    page.set_viewport_size({"width": 390, "height": 800})
    page.wait_for_selector(".as-list")
    results = ".working math, h2:text('The Schur complement') ~ * math"
    assert (
        page.eval_on_selector_all(results, "all => Math.max(...all.map(e => e.getBoundingClientRect().right))") <= 390
    )


def test_the_arrow_keys_scroll_a_focused_list_that_is_too_wide(visit):
    page = visit(sa.gradient_system("u = x*y; f = u*sin(u)/y").eliminate().html())
    page.set_viewport_size({"width": 300, "height": 800})
    page.wait_for_selector(".panels > figure .scroll[tabindex]").focus()
    page.keyboard.press("ArrowRight")
    page.wait_for_function("document.activeElement.scrollLeft > 0")
    assert page.inner_text(".count").startswith("Step 0")


def test_the_mirror_pivots_row_has_the_colour_of_a_row(visit):
    page = visit(sa.gradient_system("u = x*y; f = u*u*x").eliminate("forward").html())
    page.keyboard.press("ArrowRight")
    cells = page.eval_on_selector_all(
        "td[data-entry][data-mark]", "all => all.map(e => [e.dataset.ends.split(' '), e.dataset.mark])"
    )
    found = [(row == "2", mark) for (row, column), mark in cells if (row == "2") != (column == "2")]
    assert set(found) == {(True, "row"), (False, "column")}


def test_fractions_shrink_as_they_nest_and_stay_inside_their_marks(visit):
    page = visit(sa.matrix_system("a b 0; b c 1; 0 1 d").eliminate("forward").html())
    choose(page, [1, 0])
    sizes = page.eval_on_selector(
        ".working mfrac mfrac",
        "e => [e.firstChild, e, e.closest('math')].map(e => parseFloat(getComputedStyle(e).fontSize))",
    )
    assert sizes[0] < sizes[1] <= sizes[2]
    gaps = page.eval_on_selector_all(
        "td[data-mark] mfrac",
        "all => all.map(e => e.closest('td').getBoundingClientRect().bottom - e.getBoundingClientRect().bottom)",
    )
    assert gaps and min(gaps) >= 3


def test_long_names_differ_and_no_edge_lies_on_another(visit):
    names = [f"temperature_at_the_{place}_of_the_pipe" for place in ("inlet", "outlet")]
    page = visit(sa.gradient_system(f"u = {names[0]}*{names[1]}; u*u").eliminate().html())
    first, second = page.locator("g.vertex text").all_text_contents()[:2]
    assert first != second
    page = visit(sa.gradient_system("a = sin(x); b = a*x; c = b*a; c*x").eliminate("forward").html())
    for _ in range(4):
        curves = page.eval_on_selector_all(
            ".graphs figure:first-child .edge:not([data-absent]) .line",
            "all => all.map(e => [...Array(60).keys()]"
            ".map(k => e.getPointAtLength(k * e.getTotalLength() / 59)).map(p => [p.x, p.y]))",
        )
        for one, other in itertools.permutations(np.array(curves), 2):
            assert (np.linalg.norm(one[:, None] - other, axis=2).min(axis=1) < 2.5).mean() < 0.4
        page.keyboard.press("ArrowRight")
