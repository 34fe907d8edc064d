// Shows the states that stepper.py has worked out. Each stepper on a page keeps to its own elements.
document.querySelectorAll(".schurad .stepper").forEach((root) => {
  if (root.isStarted) return;
  root.isStarted = true;
  root.classList.add("started");
  const data = JSON.parse(root.querySelector("script").textContent);
  const all = (selector) => root.querySelectorAll(selector);
  const markup = (pieces) => pieces.map((k) => data.pieces[k]).join("<wbr>");
  const grouped = (number) => number.toLocaleString("en");
  const count = root.querySelector(".count");
  const steps = data.order.length;
  let chosen = []; // what the reader has picked or stepped through
  let place = 0; // 0 is the start, k shows move k, and steps + 1 the result
  let entries = data.whole;

  function walk(length) {
    let state = 0;
    const moves = chosen.slice(0, length).map((choice) => {
      const move = { ...data.moves[state][choice], from: state };
      state = move.to;
      return move;
    });
    return { state, moves };
  }

  function mark(element, value) {
    if (value) element.dataset.mark = value;
    else delete element.dataset.mark;
  }

  // A block stands transposed in its mirrored cell.
  function cellMarkup(cell, [own, , mirrored = own]) {
    return data.pieces["mirrored" in cell.dataset ? mirrored : own];
  }

  function verdict(cost) {
    if (data.optimum === null) return "";
    if (place < steps) return ` \u00b7 the best order takes ${grouped(data.optimum)} in all`;
    if (cost === data.optimum) return " \u00b7 optimal";
    return ` \u00b7 ${grouped(cost - data.optimum)} above the optimum of ${grouped(data.optimum)}`;
  }

  function show() {
    const { state, moves } = walk(place);
    const move = place <= steps ? moves[place - 1] : undefined;
    const gone = new Set([...(place ? data.dropped : []), ...moves.filter((m) => m.gone && m !== move).flatMap((m) => m.pivots)]);
    const open = data.optimum === null ? {} : (data.moves[state] ?? {});
    // The pivot's row and column stay in view for the step that removes them.
    entries = place ? { ...(move && data.states[move.from]), ...data.states[state] } : data.whole;
    all("[data-entry]").forEach((element) => {
      const entry = entries[element.dataset.entry];
      element.toggleAttribute("data-absent", !entry);
      mark(element, move?.marks[element.dataset.entry]);
      if (element.tagName === "TD") element.innerHTML = entry ? cellMarkup(element, entry) : "";
    });
    all("[data-vertex]").forEach((element) => {
      const vertex = Number(element.dataset.vertex);
      element.toggleAttribute("data-gone", gone.has(vertex));
      mark(element, move?.pivots.includes(vertex) && "pivot");
      element.toggleAttribute("data-open", vertex in open);
      if (element.tagName !== "g") return;
      for (const [name, value] of [["tabindex", "0"], ["role", "button"]]) {
        if (vertex in open) element.setAttribute(name, value);
        else element.removeAttribute(name);
      }
    });
    all("[data-ends]").forEach((cell) => {
      cell.toggleAttribute("data-gone", cell.dataset.ends.split(" ").some((end) => gone.has(Number(end))));
    });
    const cost = moves.reduce((total, m) => total + m.cost, 0);
    const where = place > steps ? "Done" : `Step ${place} of ${steps}`;
    count.textContent = `${where} \u00b7 ${grouped(cost)} ${data.unit}${cost === 1 ? "" : "s"}${verdict(cost)}`;
    const lines = move?.lines.map(markup).join("");
    root.querySelector(".working").innerHTML = move
      ? `<h3>${markup(move.title)}</h3><ul class="lines">${lines}</ul>`
      : `<p>${place ? data.ending : ""}</p>`;
    const idle = { back: !place, undo: !place, reset: !chosen.length, next: place > steps };
    all("button").forEach((button) => button.setAttribute("aria-disabled", idle[button.dataset.action]));
    point(null);
  }

  const actions = {
    next() {
      if (place === chosen.length && place < steps) chosen.push(data.order.find((choice) => !chosen.includes(choice)));
      place = Math.min(place + 1, steps + 1);
    },
    back() {
      place = Math.max(place - 1, 0);
    },
    undo() {
      place = Math.max(Math.min(place, steps) - 1, 0);
      chosen = chosen.slice(0, place);
    },
    reset() {
      place = 0;
      chosen = [];
    },
  };

  function act(target) {
    const action = target.closest("[data-action]")?.dataset.action;
    const pivot = target.closest("[data-open]")?.dataset.vertex;
    if (action) actions[action]();
    else if (pivot) chosen = [...chosen.slice(0, place++), Number(pivot)];
    else return;
    show();
    if (pivot) root.focus({ preventScroll: true });
  }

  function point(target) {
    all("[data-hover]").forEach((element) => element.removeAttribute("data-hover"));
    const { entry, vertex } = target?.closest("[data-entry]:not([data-absent]), [data-vertex]")?.dataset ?? {};
    const partners = entry ? `[data-entry="${entry}"]` : `[data-vertex="${vertex}"], [data-ends~="${vertex}"]`;
    all(partners).forEach((element) => element.setAttribute("data-hover", entry ? "entry" : "vertex"));
    root.querySelector(".readout").innerHTML = entry ? markup([data.names[entry], entries[entry][1]]) : "";
  }

  root.addEventListener("pointerover", (event) => point(event.target));
  root.addEventListener("pointerleave", (event) => event.pointerType === "mouse" && point(null));
  if (!count) return;
  root.addEventListener("click", (event) => act(event.target));
  // On a page of its own the keys work anywhere. In a notebook they work once the stepper has the focus.
  const listener = document.body.classList.contains("schurad-page") ? document : root;
  listener.addEventListener("keydown", (event) => {
    const action = { ArrowRight: "next", ArrowLeft: "back" }[event.key];
    if (event.altKey || event.ctrlKey || event.metaKey || event.shiftKey) return;
    if (action) actions[action]();
    else if (["Enter", " "].includes(event.key) && event.target.matches("g[data-open]")) act(event.target);
    else return;
    event.preventDefault();
    event.stopPropagation();
    show();
  });
  show();
});
