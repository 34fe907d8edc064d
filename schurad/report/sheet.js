// A worksheet's fields. A practice sheet marks them, and a sheet for credit saves them to a file. See teach/sheet_form.py.

class AnswerBox {
  constructor(element, reading, key) {
    Object.assign(this, { element, reading, key, inputs: [...element.querySelectorAll("input")] });
    this.rows = [...element.querySelectorAll("tr")].slice(1).map((row) => [...row.querySelectorAll("td")]);
    element.querySelector("button")?.addEventListener("click", () => this.check());
    element.addEventListener("input", () => this.say({ message: "" }));
    element.addEventListener("change", ({ target }) => {
      this.spread(target.value);
      if (!key) this.check();
    });
    element.addEventListener("paste", (event) => this.spread(event.clipboardData.getData("text")) && event.preventDefault());
    element.addEventListener("keydown", (event) => {
      event.stopPropagation(); // a notebook would take the keys for commands
      if (event.key === "Enter") {
        if (!event.target.matches("input")) return;
        this.spread(event.target.value);
        this.check();
      } else if (event.key === "ArrowUp" || event.key === "ArrowDown") {
        const cell = event.target.closest("td");
        const row = cell?.parentNode[event.key === "ArrowUp" ? "previousElementSibling" : "nextElementSibling"];
        row?.cells[cell.cellIndex].querySelector("input")?.focus();
      }
    });
  }

  get isBlank() {
    return this.inputs.every((input) => !input.value.trim());
  }

  // Text for an order or a formula, a list of cells for a list, and rows of cells for a matrix.
  get answer() {
    if (this.reading.kind !== "numbers") return this.inputs[0].value;
    if (this.reading.isList) return this.inputs.map((input) => input.value);
    return this.rows.map((row) => row.map((cell) => cell.querySelector("input")?.value ?? cell.dataset.value));
  }

  // Put a whole matrix that has been typed or pasted into one cell into all of them, if it has their shape.
  spread(text) {
    const isMatrix = /[;\n\t[]/.test(text.trim()) || (this.reading.isList && /,.*,|, /.test(text));
    const given = this.reading.isList ? [readRows(text).flat()] : readRows(text);
    const fits = given.length === this.rows.length && given.every((row) => row.length === this.rows[0].length);
    if (!isMatrix || !fits || this.inputs.length < 2) return false;
    this.rows.forEach((row, i) => row.forEach((cell, j) => cell.querySelector("input") && (cell.querySelector("input").value = given[i][j])));
    this.element.dispatchEvent(new Event("input", { bubbles: true }));
    return true;
  }

  check() {
    const result = !this.isBlank ? mark(this.key, this.reading, this.answer) : this.key ? wrong("There is no answer.") : { message: "" };
    this.say(result);
    return result;
  }

  say({ verdict, message }) {
    const output = this.element.querySelector("output");
    output.textContent = message;
    if (verdict) output.dataset.verdict = verdict;
    else delete output.dataset.verdict;
    for (const input of this.inputs) {
      const isAtFault = verdict === "unread" && (this.reading.kind !== "numbers" || readNumber(input.value, this.reading, this.key?.values).fault);
      if (isAtFault) input.setAttribute("aria-invalid", "true");
      else input.removeAttribute("aria-invalid");
    }
  }
}

// Keep what has been typed in the browser, so that closing the page loses nothing. A browser may forbid that.
function remember(root, name) {
  const inputs = [...root.querySelectorAll("input")];
  try {
    JSON.parse(localStorage.getItem(name) ?? "[]").forEach((value, k) => inputs[k] && (inputs[k].value = value));
    root.addEventListener("input", () => localStorage.setItem(name, JSON.stringify(inputs.map((input) => input.value))));
  } catch {
    // The sheet works without it.
  }
}

function save(data, boxes, output) {
  const answers = Object.fromEntries(boxes.map((box, k) => [k + 1, box.isBlank ? null : box.answer]));
  const link = document.createElement("a");
  const content = JSON.stringify({ ...data.handIn, saved: new Date().toISOString(), answers });
  link.href = URL.createObjectURL(new Blob([`${content}\n`], { type: "application/json" }));
  link.download = data.fileName;
  link.click();
  const numbers = (isSo) => boxes.flatMap((box, k) => (isSo(box) ? [k + 1] : [])).join(", ");
  const [blank, unread] = [numbers((box) => box.isBlank), numbers((box) => box.check().verdict === "unread")];
  const notes = `${blank && ` Questions without an answer: ${blank}.`}${unread && ` Questions that cannot be read: ${unread}.`}`;
  output.textContent = `Your browser is saving ${data.fileName}. Hand in that file.${notes}`;
}

for (const root of document.querySelectorAll(".schurad .sheet:not(.started)")) {
  root.classList.add("started");
  const data = JSON.parse(root.querySelector("script").textContent);
  const keys = data.keys ? JSON.parse(atob(data.keys)) : [];
  const boxes = [...root.querySelectorAll(".answer")].map((element, k) => new AnswerBox(element, data.questions[k], keys[k]));
  remember(root, `schurad ${data.identity}`);
  root.querySelector(".save button")?.addEventListener("click", () => save(data, boxes, root.querySelector(".save output")));
}
