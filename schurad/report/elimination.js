// The states of a matrix, and the moves between them. `data` is what stepper.py writes.
//
// A move that Python has worked out is looked up. Any other is worked out here: on C and H as in system/stage.py, and on
// a user's matrix as in factorisation/tableau.py. A "choice" names a move: see `Board.choice_of`.

const LONGEST_OPERAND = 24; // a formula with more terms and atoms gets a short name before it is used
const MOST_BITS = 128; // on C and H, a longer fraction becomes a double

// The value of an entry. One that is not worked out, such as a dense block, is null in place of a `Value`.
class Value {
  // `markup` and `mirrored` are given if Python has typeset the value. A masked value is a 0 that also cancels NaN.
  constructor(formula, { markup, mirrored, isMasked = false } = {}) {
    Object.assign(this, { formula, given: markup, givenMirrored: mirrored, isMasked });
  }

  get markup() {
    return this.given ?? this.formula.markup;
  }

  // What stands in the entry's second cell. It is undefined for a linear map, which has no notation for its transpose.
  get mirrored() {
    if (!this.formula.isBlock) return this.markup;
    return this.given ? this.givenMirrored : this.formula.transposed().markup;
  }

  get asFactor() {
    const { terms } = this.formula;
    const isCompound = terms[0]?.factors.some(([base]) => base instanceof Atom && base.isBlock && !base.isBare);
    return terms.length > 1 || isCompound || isNegative(terms[0]?.coefficient ?? 0) ? bracketed(this.markup) : this.markup;
  }
}

// The reason why a move cannot be made, in HTML.
class Refusal extends Error {}

const math = (markup) => markup.split("\n").map((piece) => `<math>${piece}</math>`).join("<wbr>");
const counted = (number, unit) => `${number.toLocaleString("en")} ${unit}${number === 1 ? "" : "s"}`;
const ascending = (numbers) => [...numbers].sort((a, b) => a - b);
const [ARROW, EQUALS, PLUS, MINUS] = ["←", "=", "+", "−"].map((text) => `\n${sign(text)}`);

function line(markup, remark = "", isIndented = false) {
  return `<li${isIndented ? ' class="indented"' : ""}>${math(markup)}${remark && ` <em>${remark}</em>`}</li>`;
}

// What is common to both kinds of matrix. A state has `values` by the numbers of the entries, the vertices that are
// `gone`, the number of `names` that the page has given, and an `id` if it is one of Python's states.
class Eliminator {
  constructor(data) {
    this.data = data;
    this.numbers = new Map(data.keys.map((key, number) => [String(key), number]));
    this.formulas = [];
    for (const node of data.nodes) this.formulas.push(this.formulaOf(node));
    this.values = data.values.map(({ node, markup, mirrored, isMasked }) => {
      return new Value(this.formulas[node], { markup: this.joined(markup), mirrored: mirrored && this.joined(mirrored), isMasked });
    });
    this.whole = this.valuesOf(data.whole);
    this.start = { values: this.valuesOf(data.states[0]), gone: new Set(data.dropped), names: 0, id: 0 };
  }

  joined(pieces) {
    return pieces.map((k) => this.data.pieces[k]).join("\n");
  }

  formulaOf({ fraction, double, sum, product: factors, power, atom }) {
    if (fraction) return Formula.of(Fraction.parse(fraction));
    if (double) return Formula.of(Number(double));
    if (sum) return new Formula(sum.flatMap((k) => this.formulas[k].terms));
    if (factors) return factors.map((k) => this.formulas[k]).reduce((a, b) => a.times(b));
    if (power) return this.formulas[power[0]].power(power[1]);
    const [markup, mirrored] = [atom.markup, atom.mirrored].map((pieces) => pieces && this.joined(pieces));
    const [probe, square] = [atom.probe, atom.square].map((text) => text && Fraction.parse(text));
    return Formula.of(new Atom({ ...atom, markup, mirrored, probe, square, definition: this.formulas[atom.definition] }));
  }

  valuesOf(indices) {
    return new Map(Object.entries(indices).map(([entry, k]) => [Number(entry), k === null ? null : this.values[k]]));
  }

  entry(i, j) {
    return this.numbers.get(`${i},${j}`);
  }

  named(letter, ...labels) {
    return `<mi>${letter}</mi>${bracketed(labels.join('<mo stretchy="false">,</mo>'))}`;
  }

  row(i) {
    return `<mi>row&#160;</mi>${this.data.labels.at(i)}`;
  }

  // Return the move, or throw a `Refusal`.
  move(state, choice) {
    const worked = this.data.moves[state.id]?.[choice];
    if (!worked?.lines) {
      const own = this.work(state, choice);
      // Flops depend on how each block is stored, which only Python knows.
      const cost = worked?.cost ?? (this.data.unit === "flop" ? null : own.cost);
      const price = cost === null ? counted(own.cost, "block product") : counted(cost, this.data.unit);
      return { ...own, choice, cost, title: `${own.title}: ${price}`, before: state, after: { ...own.after, id: worked?.to } };
    }
    const gone = new Set([...state.gone, ...(worked.removesPivots ? worked.pivots : [])]);
    const after = { values: this.valuesOf(this.data.states[worked.to]), gone, names: state.names, id: worked.to };
    const lines = () => worked.lines.map((pieces) => pieces.map((k) => this.data.pieces[k]).join("<wbr>"));
    return { ...worked, choice, lines, multipliers: this.valuesOf(worked.multipliers), before: state, after };
  }

  // Like `move`, but return undefined in place of a refusal.
  attempt(state, choice) {
    try {
      return this.move(state, choice);
    } catch (error) {
      if (!(error instanceof Refusal)) throw error;
    }
  }

  // The least cost of any order, by dynamic programming over the sets of pivots. It is null if that would be slow.
  optimum() {
    const [least, isInFlops] = [new Map(), this.data.unit === "flop"];
    if (this.choices(this.start).length > this.mostPivotsForOptimum) return null;
    const from = (state) => {
      const choices = this.choices(state);
      const key = isInFlops ? state.id : String(choices);
      if (!least.has(key)) {
        const totals = choices.map((choice) => this.costOf(state, choice)).filter(Boolean).map(([cost, after]) => cost + from(after));
        least.set(key, choices.length ? Math.min(...totals) : 0);
      }
      return least.get(key);
    };
    const optimum = from(this.start);
    return Number.isFinite(optimum) ? optimum : null;
  }

  // Give a long operand a short name, since formulas can otherwise double at every step. `draft` is a move in the making.
  shortened(value, draft) {
    if (!value || value.formula.size <= LONGEST_OPERAND) return value;
    if (!draft.named.has(value)) {
      const { formula } = value;
      const markup = `<msub><mi>${this.data.letter}</mi><mn>${++draft.after.names}</mn></msub>`;
      const probe = formula.atoms.every((atom) => atom.probe !== undefined) ? formula.probe : undefined;
      const atom = new Atom({ markup, isBare: true, isBlock: formula.isBlock, definition: formula, probe });
      draft.named.set(value, new Value(Formula.of(atom)));
      draft.writers.unshift(() => line(markup + EQUALS + value.markup, "a new name"));
    }
    return draft.named.get(value);
  }

  // Begin a move that removes these vertices. Its lines are written only if they are shown.
  draft(state, pivots) {
    const after = { values: new Map(state.values), gone: new Set([...state.gone, ...pivots]), names: state.names };
    const writers = [];
    const lines = () => writers.map((write) => write());
    return { pivots, removesPivots: true, after, marks: {}, multipliers: new Map(), named: new Map(), writers, lines };
  }

  // Refuse a product of doubles that has left their range, and so would be wrong.
  checked(result, ...factors) {
    const isOutside = (term) => !areExact(term.coefficient) && (Math.abs(term.coefficient) > 1e307 || Math.abs(term.coefficient) < 1e-307);
    const hasUnderflowed = !result.terms.length && factors.length && factors.every((factor) => factor.terms.length);
    if (hasUnderflowed || result.terms.some(isOutside)) throw new Refusal("With this pivot, a number would be too large or too small for the page.");
    return result;
  }
}

// C or H. The entry c(i, j) has the key [i, j], and W(i, j) has [~i, j] with i ≥ j.
class SystemEliminator extends Eliminator {
  get mostPivotsForOptimum() {
    return this.data.unit === "flop" ? (this.data.hasEveryOrder ? Infinity : 0) : 10;
  }

  name(entry) {
    if (typeof entry === "string") return this.named(this.data.temporaryLetter, this.data.labels[entry]);
    const [i, j] = this.data.keys[entry];
    return this.named(i < 0 ? "W" : "c", this.data.labels[i < 0 ? ~i : i], this.data.labels[j]);
  }

  choices(state) {
    return this.data.pivots.filter((v) => !state.gone.has(v));
  }

  whyNot(state, vertex) {
    if (this.data.pivots.includes(vertex)) return "That vertex has been eliminated already.";
    return "Only intermediates are pivots. Inputs and outputs are kept.";
  }

  stepsLeft(state) {
    return this.choices(state).length;
  }

  costOf(state, v) {
    const worked = this.data.moves[state.id]?.[v];
    if (this.data.unit === "flop") return [worked.cost, { id: worked.to, gone: new Set([...state.gone, v]) }];
    const [products, values] = [this.products(state, v), new Map()];
    for (const entry of [...state.values.keys(), ...products.map((product) => product.result)]) {
      if (typeof entry === "number" && !this.touches(entry, v)) values.set(entry, null);
    }
    return [this.cost(products, v), { values, gone: new Set([...state.gone, v]) }];
  }

  cost(products, v) {
    const size = (k) => this.data.sizes?.[k] ?? 1;
    return products.reduce((total, { target, j }) => total + size(target) * size(v) * size(j), 0);
  }

  touches(entry, v) {
    const [i, j] = this.data.keys[entry];
    return i === v || ~i === v || j === v;
  }

  // The updates result += left · right, each as a part of "row target += left · row source". The temporary product
  // W(v, v) c(v, j) is not an entry, and has the digits of j for a key.
  products(state, v) {
    const keys = [...state.values.keys()].map((entry) => this.data.keys[entry]);
    const sources = ascending(keys.filter(([i]) => i === v).map(([, j]) => j));
    const targets = ascending(keys.filter(([i, j]) => i >= 0 && j === v).map(([i]) => i));
    const neighbours = ascending(keys.filter(([i, j]) => ~i === v || (i < 0 && j === v)).map(([i, j]) => (~i === v ? j : ~i)));
    const w = (i, j) => this.entry(~Math.max(i, j), Math.min(i, j));
    const first = sources.flatMap((j) => {
      const common = { j, source: v, right: this.entry(v, j) };
      const ofC = targets.map((k) => ({ ...common, target: k, result: this.entry(k, j), left: this.entry(k, v) }));
      const ofW = [...neighbours.filter((k) => k !== v), ...neighbours.filter((k) => k === v)].map((k) => {
        if (k === v) return { ...common, target: ~v, result: String(j), left: w(v, v) };
        return { ...common, target: ~k, result: w(k, j), left: w(k, v), isDoubled: k === j, turnsLeft: k < v, turnsResult: k < j };
      });
      return [...ofC, ...ofW];
    });
    const second = (neighbours.includes(v) ? sources : []).flatMap((j, place) =>
      sources.slice(place).map((k) => ({ j, source: ~v, target: ~k, result: w(k, j), left: this.entry(v, k), right: String(j), turnsLeft: true })),
    );
    const byOperation = (list) => [...new Set(list.map(({ target }) => target))].flatMap((row) => list.filter(({ target }) => target === row));
    return [...byOperation(first), ...byOperation(second)];
  }

  work(state, v) {
    const [draft, products] = [this.draft(state, [v]), this.products(state, v)];
    const { values } = draft.after;
    products.forEach((product, k) => {
      const { target, source, result } = product;
      const [left, right, old] = [product.left, product.right, result].map((key) => this.shortened(values.get(key), draft));
      const value = left && right && old !== null ? this.sum(old, this.term(left, right, product)) : null;
      const remark = typeof result === "string" ? "" : old === undefined ? "fill" : "update";
      values.set(result, value);
      if (remark) draft.marks[result] = state.values.has(result) ? "update" : "fill";
      const isScalar = left && !left.formula.isBlock;
      if (isScalar && (target !== products[k - 1]?.target || source !== products[k - 1].source)) {
        const multiplier = () => (visibleLength(left.markup) > 15 ? this.name(product.left) : left.asFactor);
        draft.writers.push(() => line(this.row(target) + ARROW + this.row(target) + PLUS + multiplier() + sign("·") + this.row(source)));
      }
      draft.writers.push(() => {
        const terms = isScalar ? this.inValues(old, left, right, product) : this.inNames(old, product);
        return line(this.name(result) + ARROW + terms + (value ? EQUALS + value.markup : ""), remark, isScalar);
      });
    });
    for (const entry of [...values.keys()]) {
      if (typeof entry === "number" && !this.touches(entry, v)) continue;
      values.delete(entry);
      if (typeof entry === "number") draft.marks[entry] = this.data.keys[entry][0] === v ? "row" : "column";
    }
    const labels = (this.data.isMirrored ? [v, ~v] : [v]).map((k) => this.data.labels.at(k));
    return { ...draft, cost: this.cost(products, v), title: `Pivot ${math(labels.join("<mo>,</mo>"))}` };
  }

  term(left, right, { isDoubled, turnsLeft, turnsResult }) {
    if (left.isMasked || right.isMasked) return left.isMasked ? left : right;
    const product = this.checked((turnsLeft ? left.formula.transposed() : left.formula).times(right.formula), left.formula, right.formula);
    return new Value(isDoubled ? product.plus(product.transposed()) : turnsResult ? product.transposed() : product);
  }

  sum(old, term) {
    if (old && term.isMasked) return old;
    if (term.isMasked) return term;
    const sum = this.checked(old && !old.isMasked ? old.formula.plus(term.formula) : term.formula);
    const number = sum.isNumber && sum.terms[0]?.coefficient;
    const isTooLong = areExact(number) && bitLength(number.top) + bitLength(number.bottom) > MOST_BITS;
    return new Value(isTooLong ? Formula.of(Number(number)) : sum);
  }

  inValues(old, left, right, { isDoubled }) {
    const factors = [...(isDoubled ? ["<mn>2</mn>"] : []), left.asFactor, right.asFactor];
    return (old ? old.markup + PLUS : "") + factors.join(sign("·"));
  }

  inNames(old, { result, left, right, isDoubled, turnsLeft, turnsResult }) {
    const name = (key, isTurned) => (isTurned ? this.transposedName(key) : this.name(key));
    const asItIs = name(left, turnsLeft) + sign("·") + name(right, false);
    const turned = name(right, true) + sign("·") + name(left, !turnsLeft);
    const terms = isDoubled ? [asItIs, turned] : [turnsResult ? turned : asItIs];
    return [...(old === undefined ? [] : [this.name(result)]), ...terms].join(PLUS);
  }

  transposedName(entry) {
    return `<msup>${unbroken(this.name(entry))}<mi>⊤</mi></msup>`;
  }
}

// A user's matrix. Its columns are the vertices from `data.firstColumn` on, which is 0 if all pivots are diagonal.
class MatrixEliminator extends Eliminator {
  get mostPivotsForOptimum() {
    const areNumbers = this.formulas.every((formula) => formula.isNumber);
    return this.data.firstColumn ? 0 : areNumbers ? 8 : 6;
  }

  name(entry) {
    return this.named("a", ...this.data.keys[entry].map((k) => this.data.labels[k]));
  }

  // The row and the column of a pivot.
  place(choice) {
    const { firstColumn, shape } = this.data;
    return firstColumn ? [Math.floor(choice / shape[1]), choice % shape[1]] : [choice, choice];
  }

  choiceAt(entry) {
    const [i, j] = this.data.keys[entry];
    return this.data.firstColumn ? i * this.data.shape[1] + j : i === j ? i : undefined;
  }

  // The entries that are left outside the kept rows and columns.
  candidates(state) {
    return [...state.values.keys()].filter((entry) => !this.data.keys[entry].some((k) => this.data.kept.includes(k)));
  }

  choices(state) {
    if (this.data.firstColumn) return ascending(this.candidates(state).map((entry) => this.choiceAt(entry)));
    return this.data.labels.map((_, v) => v).filter((v) => !state.gone.has(v) && !this.data.kept.includes(v));
  }

  whyNot(state, vertex) {
    if (state.gone.has(vertex)) return "That row or column has had its pivot already.";
    if (this.data.firstColumn) return "A pivot is an entry outside any kept rows and columns. Choose one in the matrix, or its edge.";
    return "That row and its column are kept, so they have no pivot.";
  }

  stepsLeft(state, stepsDone) {
    const hasPivot = this.candidates(state).some((entry) => !this.isZero(state.values.get(entry)));
    return hasPivot ? Math.max(this.data.order.length - stepsDone, 1) : 0;
  }

  costOf(state, choice) {
    const move = this.attempt(state, choice);
    return move && [move.cost, move.after];
  }

  // A double is zero if it is no larger than the rounding errors of the terms that went into it.
  isZero(value) {
    return !value?.formula.terms.length || Math.abs(value.formula.term.coefficient) <= 1e-14 * (value.termSizes ?? 0);
  }

  work(state, choice) {
    const [[row, column], { labels, sizes }] = [this.place(choice), this.data];
    const pivotEntry = this.entry(row, column);
    const pivotName = math(this.named("a", labels[row], labels[column]));
    if (this.isZero(state.values.get(pivotEntry))) {
      const how = state.values.get(pivotEntry)?.formula.terms.length ? "is zero but for rounding errors" : "is zero";
      throw new Refusal(`${pivotName} ${how}, and nothing can be divided by zero. Choose another pivot, or undo a step.`);
    }
    const isLeftOut = this.data.hasEveryOrder && state.id !== undefined;
    if (isLeftOut || sizes?.[0][row] !== sizes?.[1][column]) throw new Refusal(`${pivotName} has no inverse. Choose another pivot.`);

    const draft = this.draft(state, [...new Set([row, this.data.firstColumn + column])]);
    const { values } = draft.after;
    const take = (entry, mark) => {
      draft.marks[entry] = mark;
      values.delete(entry);
      return this.shortened(state.values.get(entry), draft);
    };
    const pivot = take(pivotEntry, "pivot");
    const others = (axis, k) => ascending([...values.keys()].map((entry) => this.data.keys[entry]).filter((key) => key[axis] === k).map((key) => key[1 - axis]));
    const [below, beside] = [others(1, column), others(0, row).map((j) => [j, take(this.entry(row, j), "row")])];
    for (const i of below) {
      const top = take(this.entry(i, column), "column");
      const multiplier = new Value(this.quotient(top.formula, pivot.formula));
      draft.multipliers.set(i, multiplier);
      const division = pivot.formula.isBlock ? `${sign("·")}<msup>${unbroken(bracketed(pivot.markup))}<mn>−1</mn></msup>` : sign("/") + this.divisor(pivot);
      draft.writers.push(
        () => line(this.named("l", labels[i], labels[row]) + EQUALS + top.asFactor + division + EQUALS + multiplier.markup, "multiplier"),
        () => line(this.row(i) + ARROW + this.row(i) + MINUS + multiplier.asFactor + sign("·") + this.row(row)),
      );
      for (const [j, right] of beside) this.subtract(draft, this.entry(i, j), multiplier, right);
    }
    return { ...draft, cost: below.length * beside.length, title: `Pivot ${math(this.name(pivotEntry) + EQUALS + pivot.markup)}` };
  }

  // Doubles are divided directly, since multiplying by the reciprocal would round twice.
  quotient(top, pivot) {
    const [a, b] = [top.term.coefficient, pivot.term.coefficient];
    const areDoubles = top.terms.length && top.isNumber && pivot.isNumber && !areExact(a, b);
    return this.checked(areDoubles ? Formula.of(a / b) : top.times(pivot.power(-1)), top);
  }

  divisor(pivot) {
    return /^(<mrow>)*<(mn|mi)>[^<−]*<\/\2>(<\/mrow>)*$/.test(pivot.markup) ? pivot.markup : bracketed(pivot.markup);
  }

  subtract(draft, entry, multiplier, right) {
    const old = draft.after.values.get(entry);
    const product = this.checked(multiplier.formula.times(right.formula), multiplier.formula, right.formula);
    const difference = this.checked((old?.formula ?? new Formula([])).plus(product.scaled(MINUS_ONE)));
    const value = new Value(difference.vanishes ? new Formula([]) : difference);
    if (difference.isNumber && !areExact(difference.term.coefficient)) {
      const size = (formula) => Math.abs(formula?.terms[0]?.coefficient ?? 0);
      value.termSizes = (old?.termSizes ?? size(old?.formula)) + size(product);
    }
    draft.after.values.set(entry, value);
    draft.marks[entry] = old ? "update" : "fill";
    const working = () => (old?.markup ?? "<mn>0</mn>") + MINUS + multiplier.asFactor + sign("·") + right.asFactor;
    draft.writers.push(() => line(this.name(entry) + ARROW + working() + EQUALS + value.markup, old ? "update" : "fill", true));
  }
}
