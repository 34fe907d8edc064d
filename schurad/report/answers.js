// Reads what a student has typed, by the rules of teach/student_formulas.py and teach/answers.py. Nothing is run as code.

class Unreadable extends Error {}

const FUNCTIONS = {
  ...Object.fromEntries("sin cos tan asin acos atan sinh cosh tanh asinh acosh atanh exp log sqrt cbrt abs sign".split(" ").map((name) => [name, Math[name]])),
  ...{ arcsin: Math.asin, arccos: Math.acos, arctan: Math.atan, ln: Math.log },
  ...{ sec: (x) => 1 / Math.cos(x), csc: (x) => 1 / Math.sin(x), cot: (x) => 1 / Math.tan(x), sech: (x) => 1 / Math.cosh(x) },
};
const CONSTANTS = { e: Math.E, pi: Math.PI, "π": Math.PI };
const LATEX = [
  [/\$|\\left|\\right|\\[,;! ]/g, " "],
  [/\\cdot|\\times/g, "*"],
  [/_\{(\w+)\}/g, "_$1"],
  [/(\^|\\sqrt)\{([^{}]*)\}/g, "$1($2)"],
  [/\\[dt]?frac\{([^{}]*)\}\{([^{}]*)\}/g, "(($1)/($2))"],
];

const translated = (text, from, to) => [...text].map((c) => to[from.indexOf(c)] ?? c).join("");

function plainSigns(answer) {
  let text = answer.replace(/(?<!\d)[¼½¾⅓⅔]/g, (sign) => `(${sign.normalize("NFKC")})`);
  text = translated(text.normalize("NFC"), "−–—·⋅×∗÷⁄₀₁₂₃₄₅₆₇₈₉", "---****//0123456789").replaceAll("**", "^");
  text = text.replace(/[⁻⁰¹²³⁴⁵⁶⁷⁸⁹]+/g, (raised) => `^(${translated(raised, "⁻⁰¹²³⁴⁵⁶⁷⁸⁹", "-0123456789")})`);
  text = text.replace(/√\s*([\p{L}\p{N}_]+)/gu, "√($1)").replaceAll("√", " sqrt");
  for (let before = null; text !== before; ) {
    before = text;
    for (const [pattern, replacement] of LATEX) text = text.replace(pattern, replacement);
  }
  return text.replaceAll("\\", " ").trim();
}

function tokensOf(text, spellings) {
  const words = [spellings, FUNCTIONS, CONSTANTS].flatMap(Object.keys).sort((a, b) => b.length - a.length);
  const tokens = [];
  for (let at = 0, word; at < text.length; at += word.length) {
    const rest = text.slice(at);
    if ((word = words.find((known) => rest.startsWith(known) && !/\d/.test(rest[known.length] ?? "")))) {
      const isName = Object.hasOwn(spellings, word);
      tokens.push([isName ? "name" : word in FUNCTIONS ? "function" : "constant", isName ? spellings[word] : word]);
    } else if ((word = /^(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?/.exec(rest)?.[0])) tokens.push(["number", word]);
    else if ("([{)]}".includes((word = [...rest][0]))) tokens.push(["([{".includes(word) ? "open" : "close", word]);
    else if ("+-*/^".includes(word)) tokens.push(["operator", word]);
    else if (/[\p{L}_]/u.test(word)) {
      const unknown = (/[\p{L}_][\p{L}\p{N}_]*$/u.exec(text.slice(0, at))?.[0] ?? "") + /^[\p{L}\p{N}_]+/u.exec(rest)[0];
      const [, name, argument] = /^([a-z]+)(\d+)$/.exec(unknown) ?? [];
      if (Object.hasOwn(FUNCTIONS, name)) throw new Unreadable(`Write the argument of ${name} in brackets, as in ${name}(${argument}).`);
      throw new Unreadable(`It uses ${unknown.slice(0, 30)}, which is not a name on this sheet.`);
    } else if (word.trim()) throw new Unreadable(`The sign ${word} cannot stand in a number or a formula.`);
  }
  return tokens;
}

// Return a function that gives the formula's value from the values of the names.
function readFormula(answer, spellings) {
  if (answer.length > 2000) throw new Unreadable("It has over 2,000 characters.");
  if (/[!<>≠≤≥]/.test(answer)) throw new Unreadable("Give a value, and not an inequality.");
  const tokens = [...tokensOf(plainSigns(answer.split("=").at(-1)).replace(/[.…;, ]+$/, ""), spellings), ["end", ""]];
  const OPERATIONS = { "+": (a, b) => a + b, "-": (a, b) => a - b, "*": (a, b) => a * b, "/": (a, b) => a / b, "^": (a, b) => a ** b };
  const combined = (left, operator, right) => (values) => OPERATIONS[operator](left(values), right(values));
  let at = 0;
  const kind = (offset = 0) => tokens[at + offset][0];
  const take = (...wanted) => (wanted.includes(kind()) || (kind() === "operator" && wanted.includes(tokens[at][1])) ? tokens[at++][1] : null);

  function total() {
    let formula = product();
    for (let operator; (operator = take("+", "-")); ) formula = combined(formula, operator, product());
    return formula;
  }

  function product() {
    let [formula, isOpenToDoubt] = power();
    for (;;) {
      const operator = take("*", "/");
      if (!operator && !["name", "constant", "function", "open", "number"].includes(kind())) return formula;
      if (!operator && kind() === "number" && kind(-1) !== "close") throw new Unreadable(`An operator is missing before ${tokens[at][1]}.`);
      if (!operator && isOpenToDoubt) throw new Unreadable("It can be read in two ways. Put the divisor or the exponent in brackets, and use *.");
      const [factor, endsInDoubt] = power();
      [formula, isOpenToDoubt] = [combined(formula, operator ?? "*", factor), endsInDoubt || operator === "/"];
    }
  }

  function power() {
    const sign = take("+", "-");
    if (sign) {
      const [formula, isOpenToDoubt] = power();
      return [combined(() => 0, sign, formula), isOpenToDoubt];
    }
    const [isConstant, base] = [["constant", "number"].includes(kind()), operand()];
    if (!take("^")) return [base, false];
    return [combined(base, "^", power()[0]), isConstant && kind(-1) !== "close"];
  }

  function operand() {
    let text;
    if ((text = take("name"))) return (values) => values[text];
    if ((text = take("number", "constant"))) return () => CONSTANTS[text] ?? Number(text);
    if ((text = take("function"))) {
      const start = at;
      const exponent = take("^") ? operand() : () => 1; // as in sin^2(x)
      if (kind() !== "open" || !/^(\^\(?\d+\)?)?$/.test(tokens.slice(start, at).map((token) => token[1]).join(""))) {
        throw new Unreadable(`Write the argument of ${text} in brackets, as in ${text}(x).`);
      }
      const argument = operand();
      return combined((values) => FUNCTIONS[text](argument(values)), "^", exponent);
    }
    if (!take("open")) throw new Unreadable(`A number or a name is missing ${tokens[at][1] ? `before ${tokens[at][1]}` : "at the end"}.`);
    const inner = total();
    if (!take("close")) throw new Unreadable("A bracket is not closed.");
    return inner;
  }

  if (tokens.filter(([own]) => own === "open" || own === "operator").length > 150) throw new Unreadable("It has over 150 brackets and operators.");
  const formula = total();
  if (kind() !== "end") throw new Unreadable("A bracket is closed that was not opened.");
  return formula;
}

// Read a cell. Without `values`, it is only checked that the cell can be read.
function readNumber(item, { spellings, isPattern }, values) {
  const written = item.trim();
  let text = plainSigns(written.slice(0, 2001));
  if (isPattern && ["1", "x", "X", "*", "+", "•", "✓"].includes(text) && written !== "·") return { value: 1, written: "an entry" };
  if (["", ".", "*", "_", "-"].includes(text) || (isPattern && text === "0")) return { value: 0, written: isPattern ? "no entry" : written ? "0" : "left a blank, which means 0" };
  if (/^[-+]?(\d+,(?!\d{3}$)|0,)\d+$/.test(text)) text = text.replace(",", ".");
  try {
    const formula = readFormula(text, spellings);
    const value = values ? formula(values) : 0;
    if (!Number.isFinite(value)) throw new Unreadable("It has no finite value.");
    const decimal = /(?:^|= *)[-+]?\d*\.(\d{2,})(\.\.\.|…)?$/.exec(text);
    return { value, written, rounding: decimal && 10 ** -decimal[1].length / (decimal[2] ? 1 : 2) };
  } catch (error) {
    if (!(error instanceof Unreadable)) throw error;
    return { value: NaN, written, fault: error.message };
  }
}

const withoutName = (text) => text.replace(/^\s*[\p{L}_][\p{L}\p{N}_ ]*(:=|=|:)/u, "").trim();

function readOrder(answer, { spellings, pivots }) {
  const text = withoutName(answer.replace(/(?<=\w)\s*[-<>](?!>)\s*(?=\w)/g, ",")).replace(/\.$/, "").replace(/^[[(](.*)[\])]$/, "$1").replace(/[,; ]+$/, "");
  const separator = /\s*(?:[,;\n→]|->|\bthen\b)[,;\s]*/;
  const words = text.split(separator.test(text) ? separator : /\s+/).map((word) => plainSigns(word.trim().replace(/^['"]|['"]$/g, "")));
  const rule = words.join(" ").toLowerCase();
  if (rule === "forward" || rule === "reverse") return rule === "forward" ? pivots : [...pivots].reverse();
  const unknown = words.find((word) => !Object.hasOwn(spellings, word));
  if (unknown !== undefined) throw new Unreadable(`'${unknown.slice(0, 20)}' is not one of the pivots ${pivots.join(", ")}.`);
  return words.map((word) => spellings[word]);
}

// Split a whole matrix, such as "J = [8 4; 7 6]" or cells from a spreadsheet, into rows of cells.
function readRows(text) {
  const rows = withoutName(text).split(/\]\s*,?\s*\[|[;\n]/).map((row) => row.replace(/^[[ ]+|[\], \r]+$/g, ""));
  return rows.filter((row) => row.trim()).map((row) => row.split(row.includes("\t") ? "\t" : row.includes(",") ? "," : /\s+/).map((cell) => cell.trim()));
}
