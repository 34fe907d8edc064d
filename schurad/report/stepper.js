// Shows an elimination move by move, and lets the reader choose the pivots. Each stepper keeps to its own elements.

// The ways to show the matrix, of which the first that fits is used: the longest value in a cell, and the table's style.
const FITS = [[70, ""], [70, "small"], [70, "small live"], [40, "small live"], [24, "small live"], [12, "small live"]];
const MOST_CELLS_AT_FULL_SIZE = 200;
const isTooTall = (element) => element.scrollHeight > element.clientHeight + 1;
const overflows = (element) => element.scrollWidth > element.clientWidth + 1;

function setOrRemove(element, name, value) {
  if (value) element.setAttribute(name, value);
  else element.removeAttribute(name);
}

class Stepper {
  constructor(root) {
    this.root = root;
    this.data = JSON.parse(root.querySelector("script").textContent);
    this.eliminator = new (this.data.shape ? MatrixEliminator : SystemEliminator)(this.data);
    this.path = []; // the moves that the reader has chosen or stepped through
    this.place = 0; // 0 is the start, k shows move k, and path.length + 1 shows the result
    this.hasButtons = Boolean(this.one(".controls .count"));
    this.optimum = this.hasButtons && this.data.order.length ? this.eliminator.optimum() : null;
    this.hasOwnPage = this.hasButtons && document.body.classList.contains("schurad-page");
    root.classList.add("started");
    this.listen();
    this.show();
  }

  one(selector) {
    return this.root.querySelector(selector);
  }

  all(selector) {
    return [...this.root.querySelectorAll(selector)];
  }

  get done() {
    return this.path.slice(0, this.place);
  }

  get state() {
    return this.done.at(-1)?.after ?? this.eliminator.start;
  }

  get followsGivenOrder() {
    return this.done.every((move, k) => move.choice === this.data.order[k]);
  }

  get stepsLeft() {
    const { length } = this.done;
    return this.followsGivenOrder ? this.data.order.length - length : this.eliminator.stepsLeft(this.state, length);
  }

  get isAtResult() {
    return this.place > this.path.length;
  }

  choose(choice) {
    this.path = [...this.done, this.eliminator.move(this.state, choice)];
    this.place = this.path.length;
  }

  next() {
    if (this.place < this.path.length || !this.stepsLeft) this.place = Math.min(this.place, this.path.length) + 1;
    else if (this.followsGivenOrder) this.choose(this.data.order[this.place]);
    else {
      const open = this.eliminator.choices(this.state);
      const inOrder = [...this.data.order.filter((choice) => open.includes(choice)), ...open];
      this.choose(inOrder.find((choice) => this.eliminator.attempt(this.state, choice)) ?? inOrder[0]);
    }
  }

  back() {
    this.place = Math.max(this.place - 1, 0);
  }

  undo() {
    this.path = this.done.slice(0, -1);
    this.place = this.path.length;
  }

  reset() {
    [this.path, this.place] = [[], 0];
  }

  fold() {
    this.one('[data-action="fold"]').setAttribute("aria-pressed", this.root.classList.toggle("folded"));
  }

  // Take a vertex, or an entry of a user's matrix, for the next pivot.
  pick(element) {
    const { vertex, entry } = element.dataset;
    const choice = this.choiceOf(element);
    if (this.eliminator.choices(this.state).includes(choice)) this.choose(choice);
    else if (choice === undefined && entry) throw new Refusal("On this page the pivots are on the diagonal.");
    else throw new Refusal(this.eliminator.whyNot(this.state, Number(vertex ?? choice)));
  }

  choiceOf({ dataset: { vertex, entry } }) {
    if (vertex === undefined) return this.eliminator.choiceAt?.(entry);
    return this.data.firstColumn ? undefined : Number(vertex);
  }

  refuse(reason) {
    this.one(".readout").innerHTML = `<strong>${reason}</strong>`;
  }

  act(change) {
    const focused = document.activeElement;
    try {
      change();
    } catch (error) {
      if (!(error instanceof Refusal)) throw error;
      return this.refuse(error.message);
    }
    this.show();
    if (this.root.contains(focused) && !focused.matches("button, [tabindex]")) this.root.focus({ preventScroll: true });
    if (this.hasOwnPage && this.root.offsetHeight <= innerHeight) this.root.scrollIntoView({ block: "nearest" });
  }

  show() {
    const move = this.isAtResult ? undefined : this.done.at(-1);
    const { state } = this;
    const open = this.hasButtons ? this.eliminator.choices(state) : [];
    // The pivot's row and column stay in view for the step that removes them.
    this.entries = this.place ? new Map([...(move?.before.values ?? []), ...state.values]) : this.eliminator.whole;
    const gone = this.place ? (move?.before ?? state).gone : new Set();
    for (const element of this.all("[data-entry]")) {
      const isPresent = this.entries.has(Number(element.dataset.entry));
      element.toggleAttribute("data-absent", !isPresent);
      setOrRemove(element, "tabindex", isPresent && "0");
      setOrRemove(element, "data-mark", this.markOf(element, move));
      element.toggleAttribute("data-open", isPresent && open.includes(this.choiceOf(element)));
    }
    for (const element of this.all("[data-vertex]")) {
      const [vertex, isOpen] = [Number(element.dataset.vertex), open.includes(this.choiceOf(element))];
      element.toggleAttribute("data-gone", gone.has(vertex));
      setOrRemove(element, "data-mark", move?.pivots.includes(vertex) && "pivot");
      element.toggleAttribute("data-open", isOpen);
      if (!element.matches("g")) continue;
      setOrRemove(element, "tabindex", isOpen && "0");
      setOrRemove(element, "role", isOpen && "button");
    }
    for (const cell of this.all("[data-ends]")) {
      cell.toggleAttribute("data-gone", cell.dataset.ends.split(" ").some((end) => gone.has(Number(end))));
    }
    this.root.classList.toggle("at-result", this.isAtResult);
    this.root.classList.toggle("at-start", !this.place);
    this.fillCells();
    if (this.hasButtons) this.showWorking(move);
    for (const part of this.all(".scroll, .working, .lines")) {
      setOrRemove(part, "tabindex", (overflows(part) || isTooTall(part)) && "0");
    }
    for (const mark of ["g[data-mark=pivot]", "td[data-mark=pivot]", ".at-result td[data-result]"]) this.reveal(this.one(mark));
    this.point(null);
  }

  // In H, what stands in the pivot's row stands again in the column of the pivot's mirror, and the other way round.
  markOf({ dataset }, move) {
    const mark = move?.marks[dataset.entry];
    const [row, column] = (dataset.ends ?? dataset.joins)?.split(" ").map(Number) ?? [];
    if (!this.data.isMirrored || row === column || !["row", "column"].includes(mark)) return mark;
    return move.pivots.includes(row) ? "row" : "column";
  }

  // Scroll the graph or the matrix, and not the page, so that the element can be seen.
  reveal(element) {
    const frame = element?.closest(".scroll");
    if (!frame) return;
    const [inner, outer] = [element.getBoundingClientRect(), frame.getBoundingClientRect()];
    if (inner.top < outer.top || inner.bottom > outer.bottom) frame.scrollTop += inner.top - outer.top - outer.height / 2;
    if (inner.left < outer.left || inner.right > outer.right) frame.scrollLeft += inner.left - outer.left - outer.width / 2;
  }

  // Write the values into the matrix. One for which there is no room stands by its name.
  fillCells() {
    const [cells, frame] = [this.all(".panels td[data-entry]"), this.one(".panels > figure .scroll")];
    const skipped = cells.length > MOST_CELLS_AT_FULL_SIZE && !this.isAtResult ? 3 : 0;
    for (const [longest, style] of FITS.slice(skipped)) {
      frame.dataset.fit = style;
      let hasNames = false;
      for (const cell of cells) {
        const [entry, isMirrored] = [Number(cell.dataset.entry), "mirrored" in cell.dataset];
        const value = this.entries.get(entry);
        let markup = isMirrored ? value?.mirrored : value?.markup;
        if (value !== undefined && !(markup && visibleLength(markup) <= longest)) {
          const isTurned = isMirrored && this.data.hasBlocks;
          const name = isTurned ? this.eliminator.transposedName(entry) : this.eliminator.name(entry);
          if (!markup || visibleLength(name) < visibleLength(markup)) [markup, hasNames] = [name, true];
        }
        const html = markup ? math(this.isAtResult ? markup : unbroken(markup)) : "";
        if (html !== cell.shown) cell.innerHTML = cell.shown = html; // laying out MathML is slow
      }
      this.one(".on-names").hidden = !hasNames;
      if (!overflows(frame) && (!isTooTall(frame) || style.includes("live"))) break;
    }
  }

  showWorking(move) {
    const working = this.one(".working");
    if (move) {
      // Each row operation is kept together with its products.
      const groups = move.lines().join("").split(/(?<!multiplier<\/em><\/li>)(?=<li>)/).map((group) => `<ul class="lines">${group}</ul>`);
      const remarks = [
        this.place === 1 && this.data.dropped?.length && "The outputs and their mirrors are faded because they are dropped: they lie on no path from an input to its mirror.",
        !move.lines().length && move.removesPivots && "There is nothing to multiply, because the pivot's row or its column has no other entry that is still needed.",
      ];
      const prose = remarks.filter(Boolean).map((remark) => `<p>${remark}</p>`).join("");
      working.innerHTML = `<h3>${move.title}</h3>${prose}<div class="operations">${groups.join("")}</div>`;
    } else {
      working.innerHTML = this.isAtResult ? this.result() : "";
    }
    for (const frame of working.querySelectorAll(".scroll")) frame.classList.toggle("as-list", overflows(frame));
    working.scrollTop = 0;
    this.one(".count").textContent = this.count();
    const isIdle = { back: !this.place, undo: !this.place, reset: !this.path.length && !this.place, next: this.isAtResult };
    for (const button of this.all("button")) button.setAttribute("aria-disabled", Boolean(isIdle[button.dataset.action]));
  }

  count() {
    const { done, stepsLeft, optimum, eliminator } = this;
    const where = this.isAtResult ? "Done" : `Step ${done.length} of ${done.length + stepsLeft}`;
    if (done.some((move) => move.cost === null)) {
      const products = done.reduce((total, move) => total + eliminator.products(move.before, move.choice).length, 0);
      return `${where} · ${counted(products, "block product")} · flops are counted only in the given order`;
    }
    const cost = done.reduce((total, move) => total + move.cost, 0);
    const count = `${where} · ${counted(cost, this.data.unit)}`;
    if (optimum === null || done.some((move) => move.choice < 0)) return count;
    const [best, excess] = [optimum, cost - optimum].map((number) => number.toLocaleString("en"));
    if (stepsLeft) return `${count} · the best ${this.data.order[0] < 0 ? "vertex " : ""}order takes ${best} in all`;
    return `${count} · ${cost > optimum ? `${excess} above the optimum of ${best}` : "optimal"}`;
  }

  // Write the Jacobian, the Hessian, a Schur complement or the factors, with the short names that they use.
  result() {
    const { result, labels } = this.data;
    const shown = [];
    const table = (letter, rows, columns, valueAt) => {
      const cell = (i, j) => {
        const [value, markup] = valueAt(i, j);
        if (value) shown.push(value);
        return `<td><span class="name">${math(this.eliminator.named(letter, labels[i], labels[j]) + sign("="))}</span>${math(markup)}</td>`;
      };
      const heading = (k) => `<th>${math(labels[k])}</th>`;
      const body = rows.map((i) => `<tr>${heading(i)}${columns.map((j) => cell(i, j)).join("")}</tr>`).join("");
      const corner = `<th>${letter === "H" ? "" : math(`<mi>${letter}</mi>`)}</th>`; // H alone is the whole matrix
      return `<div class="scroll"><table class="matrix result"><tr>${corner}${columns.map(heading).join("")}</tr>${body}</table></div>`;
    };
    const tables = result.letter ? table(result.letter, result.rows, result.columns, (i, j) => this.resultAt(i, j)) : this.factors(table);
    const names = new Map();
    const define = (formula) => formula.atoms.filter((atom) => atom.definition && !names.has(atom.markup)).forEach((atom) => {
      define(atom.definition);
      names.set(atom.markup, line(atom.markup + EQUALS + atom.definition.markup));
    });
    shown.forEach((value) => define(value.formula));
    const where = names.size ? `<p>The short names stand for:</p><ul class="lines">${[...names.values()].join("")}</ul>` : "";
    return `<h3>${result.title}</h3><p>${result.remark}</p><div class="beside">${tables}</div>${where}`;
  }

  resultAt(i, j) {
    const cell = this.one(`td[data-result="${i} ${j}"]`);
    const [entry, isMirrored] = [Number(cell.dataset.entry), "mirrored" in cell.dataset];
    const value = this.state.values.get(entry);
    if (value === undefined) return [null, "<mn>0</mn>"];
    if (value === null) return [null, "<mtext>a block that is not written out here</mtext>"];
    return [value, (isMirrored ? value.mirrored : value.markup) ?? `<msup>${unbroken(bracketed(value.markup))}<mi>⊤</mi></msup>`];
  }

  // L holds the multipliers and U the pivots' rows. Their rows and columns stand in the order of the pivots.
  factors(table) {
    const { eliminator, done, data } = this;
    const places = done.map((move) => eliminator.place(move.choice));
    const [rows, columns] = data.shape.map((size, axis) => [...new Set([...places.map((place) => place[axis]), ...Array(size).keys()])]);
    const written = (value) => [value, value?.markup ?? "<mn>0</mn>"];
    const one = [null, data.hasBlocks ? "<mi>I</mi>" : "<mn>1</mn>"];
    const lower = (i, j) => (i === j ? one : written(done[rows.indexOf(j)]?.multipliers.get(i)));
    // A column that the given order passes over, as having no pivot, keeps its place in the echelon form.
    const inEchelon = this.followsGivenOrder ? data.result.columns : columns;
    const upper = (i, j) => written(done[rows.indexOf(i)]?.before.values.get(eliminator.entry(i, j)));
    return table("L", rows, rows, lower) + table("U", rows, inEchelon, upper);
  }

  // Highlight an entry with its edge, or a vertex with its row and column.
  point(target) {
    for (const element of this.all("[data-hover]")) element.removeAttribute("data-hover");
    const { entry, vertex } = target?.closest?.("[data-entry]:not([data-absent]), [data-vertex]")?.dataset ?? {};
    const partners = entry ? `[data-entry="${entry}"]` : `[data-vertex="${vertex}"], [data-ends~="${vertex}"]`;
    for (const element of this.all(partners)) element.setAttribute("data-hover", entry ? "entry" : "vertex");
    const value = entry && this.entries.get(Number(entry));
    const name = entry && this.eliminator.name(Number(entry));
    this.one(".readout").innerHTML = !entry ? "" : value ? math(name + EQUALS + value.markup) : `${math(name)} is a block that is not written out`;
  }

  listen() {
    const { root } = this;
    // A move redraws the page under a pointer at rest. Only a pointer that moves points at something new.
    root.addEventListener("pointermove", (event) => (event.movementX || event.movementY || !this.one(".readout strong")) && this.point(event.target));
    root.addEventListener("pointerdown", (event) => this.point(event.target));
    root.addEventListener("focusin", (event) => event.target.matches("[data-entry], [data-vertex]") && this.point(event.target));
    root.addEventListener("pointerleave", (event) => event.pointerType === "mouse" && this.point(null));
    window.addEventListener("resize", () => this.show());
    const pivotAt = (target) => this.hasButtons && target.closest(this.data.shape ? "[data-vertex], [data-entry]:not([data-absent])" : "[data-vertex]");
    root.addEventListener("click", ({ target }) => {
      const action = target.closest("[data-action]")?.dataset.action;
      if (action) this.act(() => this[action]());
      else if (pivotAt(target)) this.act(() => this.pick(pivotAt(target)));
      else if (this.hasButtons && this.data.shape && target.closest(".panels td")) this.refuse("An empty cell cannot be a pivot. Choose an entry that is not zero.");
    });
    if (!this.hasButtons) return;
    // On a page of its own the keys work anywhere. In a notebook they work once the stepper has the focus.
    (this.hasOwnPage ? document : root).addEventListener("keydown", (event) => {
      const { target, key } = event;
      const action = { ArrowRight: "next", ArrowLeft: "back" }[key];
      const scrolls = event.composedPath().some((part) => part.matches?.(".scroll, .lines, .working, .readout") && overflows(part));
      if (event.altKey || event.ctrlKey || event.metaKey || event.shiftKey) return;
      if (action && !scrolls) this.act(() => this[action]());
      else if (["Enter", " "].includes(key) && root.contains(target) && pivotAt(target)) this.act(() => this.pick(pivotAt(target)));
      else return;
      event.preventDefault();
      event.stopPropagation();
    });
  }
}

for (const root of document.querySelectorAll(".schurad .stepper:not(.started)")) new Stepper(root);
// A list that is wider than the screen can be focused, and is then scrolled by the arrow keys.
for (const part of document.querySelectorAll(".schurad :is(.lines, .scroll)")) if (overflows(part)) part.tabIndex = 0;
