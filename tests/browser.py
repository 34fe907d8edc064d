"""Driving a page in Chromium, and reading its mathematics. Set SCHURAD_SCREENSHOTS to a folder to keep pictures."""

import os
import shutil
from pathlib import Path

import pytest
import sympy
from sympy.parsing import sympy_parser

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")

# Turns MathML into text, as a reader would: two things side by side are multiplied, but digits run together.
_AS_TEXT = """elements => {
  const text = (e) => {
    const [a, b] = [...e.children].map(text), all = () => [...e.children].map(text).join("");
    if (e.matches(".name, wbr")) return "";
    if (e.matches("mi, mtext")) return ` ${e.textContent}`;
    if (e.matches("mn, mo")) return e.textContent.replace("−", "-").replace("·", "*");
    if (e.matches("msub")) return a + b + " ";
    if (e.matches("msup")) return b.trim() === "⊤" ? ` transpose(${a})` : ` (${a})**(${b}) `;
    if (e.matches("mfrac")) return ` ((${a})/(${b})) `;
    return e.matches("msqrt") ? ` sqrt(${all()})` : all();
  };
  return elements.map(text);
}"""


@pytest.fixture(scope="session")
def browser():
    sync_api = pytest.importorskip("playwright.sync_api")
    if not CHROMIUM:
        pytest.skip("Chromium is not installed")
    with sync_api.sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=CHROMIUM)


@pytest.fixture
def visit(browser, tmp_path, request):
    """Opens a page from a file, offline. Any error in it, or request for anything else, fails the test."""
    page, faults = browser.new_page(offline=True, viewport={"width": 1280, "height": 800}), []
    page.set_default_timeout(20_000)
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


def texts(page, selector):
    return page.eval_on_selector_all(selector, _AS_TEXT)


def parsed(text, names):
    transformations = (*sympy_parser.standard_transformations, sympy_parser.implicit_multiplication)
    return sympy.parse_expr(text.strip(), {"NaN": sympy.nan, **names}, transformations)


def last_frame(page, names):
    """Go to the end, and return the matrices that are shown there, with the short names replaced by their formulas."""
    page.evaluate("""() => {
        const next = document.querySelector("[data-action=next]");
        for (let k = 0; k < 99 && !document.querySelector(".at-result"); k++) next.click();
    }""")
    assert page.inner_text(".count").startswith("Done")
    names = dict(names)
    for definition in texts(page, ".working li"):
        name, formula = definition.split("=")
        names[name.strip()] = parsed(formula, names)
    tables = []
    for k in range(page.locator(".working table").count()):
        table = f".working .scroll:nth-child({k + 1})"
        cells = [parsed(text, names) for text in texts(page, f"{table} td")]
        rows, columns = (
            [text.strip() for text in texts(page, f"{table} {part}")]
            for part in ("tr + tr th", "tr:first-child th + th")
        )
        tables.append((rows, columns, [cells[i : i + len(columns)] for i in range(0, len(cells), len(columns))]))
    return tables


def choose(page, labels):
    """Click these vertices, without the waiting that a real pointer would take."""
    page.evaluate(
        """labels => labels.forEach((label) => {
            const title = [...document.querySelectorAll("g.vertex title")].find((e) => e.textContent === label);
            title.parentNode.dispatchEvent(new MouseEvent("click", {bubbles: true}));
        })""",
        list(map(str, labels)),
    )
