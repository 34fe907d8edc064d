// Marks an answer by its key, as teach/marking.py does. `reading` says how the question's answer is read.

const COARSEST_ROUNDING = 0.05;
const CORRECT = { verdict: "right", message: "Correct." };
const wrong = (message) => ({ verdict: "wrong", message });

function matches({ value, rounding }, exact, tolerance = 0) {
  const allowed = rounding ? Math.min(rounding, COARSEST_ROUNDING * Math.abs(exact)) + tolerance * Math.abs(exact) : 0;
  return Math.abs(value - exact) <= allowed + 1e-9 * Math.max(1, Math.abs(exact));
}

// Throw if a cell cannot be read, and else return the numbers.
function readNumbers(rows, reading, values) {
  const given = rows.map((row) => row.map((item) => readNumber(item, reading, values)));
  const unread = given.flat().find((number) => number.fault);
  if (unread) throw new Unreadable(`Look at '${unread.written.slice(0, 30)}'. ${unread.fault}`);
  return given;
}

const MARKERS = {
  numbers(key, reading, answer) {
    const given = readNumbers(reading.isList ? [answer] : answer, reading, key.values);
    const fits = (rows) => rows.length === given.length && rows[0].length === given[0].length;
    const faults = (form) => given.flatMap((row, i) => row.map((number, j) => [number, form.cells[i][j]])).filter(([number, cell]) => !matches(number, cell.value, key.tolerance));
    const [form] = key.forms.filter(({ cells }) => fits(cells)).sort((a, b) => faults(a).length - faults(b).length);
    if (!faults(form).length) return CORRECT;
    const [[number, cell]] = faults(form);
    const explains = ({ values }) => fits(values) && given.every((row, i) => row.every((own, j) => matches(own, values[i][j], key.tolerance)));
    const slip = form.slips.find(explains);
    const ifClose = matches({ ...number, rounding: 2 * number.rounding }, cell.value) ? "It is close. Round the last digit, or give a fraction." : null;
    const hint = slip?.remark ?? ifClose ?? cell.earlier.find(([value]) => matches(number, value, key.tolerance))?.[1] ?? cell.hint;
    return wrong(`${cell.fault.replace("{}", () => number.written.slice(0, 30))} ${hint}`.trim());
  },

  order({ pivots, costs, least, unit }, reading, answer) {
    const order = readOrder(answer, reading);
    let [gone, total, firstWrong] = [0, 0, 0];
    for (const [k, label] of order.entries()) {
      if (!pivots.includes(label) || order.indexOf(label) < k) {
        const fault = pivots.includes(label) ? "comes twice" : `is not one of the pivots ${pivots.join(", ")}`;
        return wrong(`The first wrong step is step ${k + 1}: '${label}' ${fault}.`);
      }
      total += costs[gone][pivots.indexOf(label)];
      gone |= 1 << pivots.indexOf(label);
      firstWrong ||= total + least[gone] > least[0] ? k + 1 : 0;
    }
    const missing = pivots.filter((label) => !order.includes(label));
    if (missing.length) return wrong(`The order leaves out ${missing.join(", ")}.`);
    const cost = `${total} ${unit}${total === 1 ? "" : "s"}`;
    if (!firstWrong) return { verdict: "right", message: `Correct: that order takes ${cost}, and none is cheaper.` };
    const start = order.slice(0, firstWrong).join(", ");
    return wrong(`That order takes ${cost}, and there is a cheaper one. The first wrong step is step ${firstWrong}: no best order begins with ${start}.`);
  },

  formula(key, reading, answer) {
    const given = key.points.map(readFormula(answer, reading.spellings)).map((value) => ({ value }));
    const agrees = (values) => given.every((number, k) => !k || matches(number, values[k]));
    if (agrees(key.expected)) return CORRECT;
    const slip = key.slips.find(({ values }) => agrees(values[0]));
    if (slip) return wrong(slip.remark);
    return wrong(matches(given[0], key.expected[0]) ? "That is right at the point of the exercise, but not at every point." : key.otherwise);
  },
};

// A sheet for credit has no keys. It says only whether an answer can be read.
const READERS = {
  numbers: (reading, answer) => readNumbers(reading.isList ? [answer] : answer, reading),
  order: (reading, answer) => readOrder(answer, reading),
  formula: (reading, answer) => readFormula(answer, reading.spellings),
};

function mark(key, reading, answer) {
  try {
    if (key) return MARKERS[reading.kind](key, reading, answer);
    READERS[reading.kind](reading, answer);
    return { message: "" };
  } catch (error) {
    if (!(error instanceof Unreadable)) throw error;
    return { verdict: "unread", message: `The answer cannot be read. ${error.message}` };
  }
}
