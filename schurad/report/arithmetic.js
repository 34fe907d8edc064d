// The arithmetic that a page does when its reader chooses the pivots. page_values.py writes the values that go in.
//
// A number is a `Fraction` or a double. A `Formula` is a sum of terms, each of which is a number times whole powers of
// bases. A base is an `Atom`, such as x or sin(x), that Python has typeset, or a formula in brackets. Like terms and like
// bases are collected, and nothing is multiplied out. Bases that are blocks keep their order.

const magnitude = (n) => (n < 0 ? -n : n);
const bitLength = (n) => magnitude(n).toString(2).length;

class Fraction {
  constructor(top, bottom = 1n) {
    let [a, b] = [magnitude(top), magnitude(bottom)];
    while (b) [a, b] = [b, a % b];
    const divisor = bottom < 0n ? -a : a;
    [this.top, this.bottom] = [top / divisor, bottom / divisor];
  }

  static parse(text) {
    return new Fraction(...text.split("/").map(BigInt));
  }

  // The nearest double. JavaScript calls this when a fraction meets a double, or is compared.
  valueOf() {
    const excess = BigInt(Math.max(0, bitLength(this.top) - 1000, bitLength(this.bottom) - 1000));
    return Number(this.top >> excess) / Number(this.bottom >> excess);
  }

  toString() {
    return `${this.top}/${this.bottom}`;
  }
}

const [ONE, MINUS_ONE] = [new Fraction(1n), new Fraction(-1n)];
const areExact = (...numbers) => numbers.every((number) => number instanceof Fraction);
const isZero = (a) => (areExact(a) ? !a.top : a === 0);
const isNegative = (a) => (areExact(a) ? a.top < 0n : a < 0);
const isOne = (a) => areExact(a) && a.top === a.bottom;

function add(a, b) {
  return areExact(a, b) ? new Fraction(a.top * b.bottom + b.top * a.bottom, a.bottom * b.bottom) : a + b;
}

function multiply(a, b) {
  return areExact(a, b) ? new Fraction(a.top * b.top, a.bottom * b.bottom) : a * b;
}

function raise(a, exponent) {
  if (!areExact(a)) return a ** exponent;
  const [top, bottom] = [a.top, a.bottom].map((part) => part ** BigInt(Math.abs(exponent)));
  return exponent < 0 ? new Fraction(bottom, top) : new Fraction(top, bottom);
}

// In the MathML of this file, a line feed stands wherever a line may break.
const sign = (text) => `<mo form="infix" stretchy="false">${text}</mo>`;
const unbroken = (markup) => `<mrow>${markup.replaceAll("\n", "")}</mrow>`;
const visibleLength = (markup) => markup.replace(/<[^>]*>|\n/g, "").length;

function bracketed(markup) {
  if (markup.includes("<mfrac>") && visibleLength(markup) < 30) return unbroken(`<mo>(</mo>${markup}<mo>)</mo>`);
  return `<mo stretchy="false">(</mo>${markup}<mo stretchy="false">)</mo>`;
}

// Write a double that is not negative, to six digits.
function doubleMarkup(number) {
  if (Number.isNaN(number)) return "<mi>NaN</mi>";
  const isPlain = number >= 1e-4 && number < 1e6;
  const [digits, exponent] = (isPlain ? number.toPrecision(6) : number.toExponential(5)).split("e");
  const power = exponent && `<msup><mn>10</mn><mn>${Number(exponent)}</mn></msup>`.replace("-", "−");
  return `<mn>${Number(digits)}</mn>${power ? sign("·") + power : ""}`;
}

// A part of a formula that the page does not look into. See `PageValues._atom` for its fields.
class Atom {
  constructor(fields) {
    Object.assign(this, { size: 1, isBlock: false }, fields);
    this.key = `${this.markup.includes("(") ? "b" : "a"}${this.markup}`; // names sort before calls
  }

  transposed() {
    if (!this.isBlock) return this;
    const markup = this.mirrored ?? `<msup>${unbroken(bracketed(this.markup))}<mi>⊤</mi></msup>`;
    return new Atom({ ...this, markup, mirrored: this.markup, isBare: this.isBare || !this.mirrored });
  }
}

class Formula {
  // `terms` lists {coefficient, factors}, where `factors` lists [base, exponent].
  constructor(terms) {
    const collected = new Map();
    for (const { coefficient, factors } of terms) {
      const key = factors.map(([base, exponent]) => `${base.key}^${exponent}`).join("*");
      const earlier = collected.get(key);
      collected.set(key, { key, factors, coefficient: earlier ? add(earlier.coefficient, coefficient) : coefficient });
    }
    this.terms = [...collected.values()].filter((term) => !isZero(term.coefficient));
    const bases = this.terms.flatMap((term) => term.factors.map(([base]) => base));
    this.key = `z(${this.terms.map((term) => `${term.coefficient}*${term.key}`).sort()})`;
    this.size = bases.reduce((total, base) => total + base.size, this.terms.length);
    this.isBlock = bases.some((base) => base.isBlock);
    this.isNumber = !bases.length;
    this.atoms = [...new Set(bases.flatMap((base) => base.atoms ?? [base]))];
  }

  static of(item) {
    if (item instanceof Atom) return new Formula([{ coefficient: ONE, factors: [[item, 1]] }]);
    return new Formula([{ coefficient: item, factors: [] }]);
  }

  // The formula as a single term, in brackets if it is a sum.
  get term() {
    return this.terms.length === 1 ? this.terms[0] : { coefficient: ONE, factors: [[this, 1]] };
  }

  get isNaN() {
    return this.terms.some((term) => Number.isNaN(term.coefficient));
  }

  plus(other) {
    return new Formula([...this.terms, ...other.terms]);
  }

  scaled(number) {
    return new Formula(this.terms.map((term) => ({ ...term, coefficient: multiply(number, term.coefficient) })));
  }

  times(other) {
    if (this.isNaN || other.isNaN) return Formula.of(NaN);
    if (!this.terms.length || !other.terms.length) return new Formula([]);
    const [left, right] = [this.term, other.term];
    return product(multiply(left.coefficient, right.coefficient), [...left.factors, ...right.factors]);
  }

  power(exponent) {
    const { coefficient, factors } = this.term;
    if (this.isBlock && factors.length > 1) return product(ONE, [[this, exponent]]); // the factors need not be square
    return product(raise(coefficient, exponent), factors.map(([base, own]) => [base, own * exponent]));
  }

  transposed() {
    if (!this.isBlock) return this;
    const turned = (factors) => factors.map(([base, exponent]) => [base.transposed(), exponent]).reverse();
    return new Formula(this.terms.map((term) => ({ ...term, factors: turned(term.factors) })));
  }

  // The value of each term at the point whose coordinates the atoms carry.
  get probes() {
    const power = ([base, exponent]) => raise(base.probe, exponent);
    return this.terms.map((term) => term.factors.map(power).reduce(multiply, term.coefficient));
  }

  get probe() {
    return (this.knownProbe ??= this.probes.reduce(add, new Fraction(0n)));
  }

  // Whether the terms cancel for all values of the symbols. It suffices that they do at a random point of many digits.
  get vanishes() {
    if (this.terms.length < 2 || this.atoms.some((atom) => atom.probe === undefined)) return !this.terms.length;
    const share = (probe) => Math.abs(multiply(this.probe, raise(probe, -1)));
    return this.probes.some((probe) => !isZero(probe) && share(probe) < (areExact(this.probe) ? 1e-45 : 1e-14));
  }

  get markup() {
    // A positive term goes first if there is one, and a number goes last.
    const terms = [...this.terms].sort((a, b) => !a.factors.length - !b.factors.length);
    const positive = terms.findIndex((term) => !isNegative(term.coefficient));
    if (positive > 0) terms.unshift(...terms.splice(positive, 1));
    const written = terms.map(({ coefficient, factors }, k) => {
      const [plus, minus] = k ? [`\n${sign("+")}`, `\n${sign("−")}`] : ["", "<mo>−</mo>"];
      const isAlone = terms.length === 1 && isOne(coefficient);
      if (!isNegative(coefficient)) return plus + termMarkup(coefficient, factors, isAlone);
      return minus + termMarkup(multiply(MINUS_ONE, coefficient), factors, false);
    });
    return written.join("") || "<mn>0</mn>";
  }
}

// Make a formula of one term, with the powers of each base collected.
function product(coefficient, given) {
  const byKey = ([a], [b]) => (a.key > b.key) - (a.key < b.key);
  const blocks = given.filter(([base]) => base.isBlock);
  const proper = blocks.filter(([base]) => !base.isIdentity);
  const inOrder = [...given.filter(([base]) => !base.isBlock).sort(byKey), ...(proper.length ? proper : blocks.slice(0, 1))];
  let factors = [];
  for (const [base, exponent] of inOrder) {
    const last = factors.at(-1);
    const total = last?.[0].key === base.key && !base.isBlock ? factors.pop()[1] + exponent : exponent;
    factors.push([base, base.isIdentity ? 1 : total]);
  }
  factors = factors.map(([base, exponent]) => {
    if (base.square === undefined) return [base, exponent];
    coefficient = multiply(coefficient, raise(base.square, Math.floor(exponent / 2))); // as in √2³ = 2 √2
    return [base, Math.abs(exponent % 2)];
  });
  factors = factors.filter(([, exponent]) => exponent);
  const isSum = factors.length === 1 && factors[0][1] === 1 && factors[0][0] instanceof Formula;
  return isSum ? factors[0][0].scaled(coefficient) : new Formula([{ coefficient, factors }]);
}

// Write a term whose coefficient is not negative. Negative powers go below a bar, except for those of blocks.
function termMarkup(coefficient, factors, isAlone) {
  function side(number, powers, needsNoBrackets) {
    const parts = powers.map(([base, exponent]) => {
      if (exponent === 1) return base.isBare || (needsNoBrackets && !number && powers.length === 1) ? base.markup : bracketed(base.markup);
      const raised = unbroken(base.isBare && !base.markup.includes("<msup>") ? base.markup : bracketed(base.markup));
      return `<msup>${raised}<mn>${String(exponent).replace("-", "−")}</mn></msup>`;
    });
    return [...(number ? [number] : []), ...parts].join('<mspace width=".15em"></mspace>') || "<mn>1</mn>";
  }
  const whole = (n) => (n === 1n ? "" : `<mn>${n}</mn>`);
  const [above, below] = areExact(coefficient) ? [whole(coefficient.top), whole(coefficient.bottom)] : [doubleMarkup(coefficient), ""];
  const isBelow = ([base, exponent]) => exponent < 0 && !base.isBlock;
  const [top, bottom] = [factors.filter((factor) => !isBelow(factor)), factors.filter(isBelow)];
  if (!below && !bottom.length) return side(above, top, isAlone);
  const divisor = side(below, bottom.map(([base, exponent]) => [base, -exponent]), true);
  const dividend = side(above, top, true);
  if (visibleLength(dividend) < 30) return `<mfrac>${unbroken(dividend)}${unbroken(divisor)}</mfrac>`;
  return `${side(above, top, false)}\n${sign("/")}${bracketed(divisor)}`;
}
