"""Make docs/elimination.png, the README's picture: one step of the page that `schurad explain` writes.

Needs the test extra and Chromium.
"""

import shutil
from pathlib import Path

from playwright.sync_api import sync_playwright

import schurad as sa

PROGRAM = "u = x*y; s = sin(u); t = u*s; f = t*x; g = t + u; [f, g]"
ORDER, STEP = ["t", "s", "u"], 1
STYLE = """
.schurad .stepper { width: 940px; padding: 1em; border: 0; }
.schurad .stepper :is(.top, .hint) { display: none; }
.schurad .panels { align-items: center; justify-content: space-evenly; }
.schurad .stepper .working { display: none; }
.schurad .operations { display: block; }
"""

with sync_playwright() as playwright:
    browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
    page = browser.new_page(device_scale_factor=2, color_scheme="light")
    page.set_content(sa.extended_jacobian(PROGRAM).eliminate(ORDER).html())
    page.eval_on_selector(".schurad style", "(style, more) => style.append(more)", STYLE)
    for _ in range(STEP):
        page.keyboard.press("ArrowRight")
    # The program and the step's row operations go beside the graph and the matrix.
    page.evaluate("""() => {
        const side = document.createElement("div");
        side.innerHTML = document.querySelector(".lines").outerHTML + document.querySelector(".working").innerHTML;
        document.querySelector(".panels").prepend(side);
    }""")
    page.locator(".stepper").screenshot(path=Path(__file__).with_name("elimination.png"))
