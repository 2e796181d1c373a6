// Tables in cards, which the reader can sort and search.

/** A table of no more rows than this has no search box. */
const FEW_ROWS = 5;
const alphabet = new Intl.Collator("en", { numeric: true });
const searchable = (text) => text.toLowerCase().replaceAll("−", "-").replaceAll("\u00a0", " ");

/** The number that a cell's text starts with, in any form that `number` or `percent` writes, or NaN. */
function numberIn(text) {
  const plain = searchable(text).replaceAll(",", "").replace(/×10([⁻⁰¹²³⁴-⁹]+)/, (_, power) => `e${power.normalize("NFKC").replace("−", "-")}`);
  return parseFloat(plain.replace(/^[<>≤≥±×\s]+/, ""));
}

/** Orders cells' `{value, text}`: numbers, then words, then blanks, whichever way `sign` turns each of those. */
function compareCells(one, other, sign) {
  const group = ({ value, text }) => (!Number.isNaN(value) ? 0 : text === "" || text === NO_VALUE ? 2 : 1);
  return group(one) - group(other) || sign * (group(one) === 0 ? one.value - other.value || 0 : alphabet.compare(one.text, other.text));
}

/**
 * A card whose `show(columns, rows, reason, classOf)` fills its table, or gives the `reason` why it has no rows.
 *
 * A column is `[heading, text or node of a row, class, number of a row]`. The class is "words" or "prose" if it holds
 * no numbers, and the first such column names the rows. Without the last, a column sorts by what it shows.
 */
function tableCard(id, title, caption, controls = []) {
  const [head, body] = [el("tr"), el("tbody")];
  const [table, absent] = [el("table", { hidden: true }, el("thead", {}, head), body), el("p", { className: "muted", role: "status" })];
  const search = el("input", { type: "search", placeholder: "Search", ariaLabel: `Search ${title}`, hidden: true, oninput: arrange });
  const scroller = el("div", { className: "scroll", tabIndex: 0, role: "group", ariaLabel: title }, table);
  const heading = el("div", { className: "row" }, el("h3", {}, title), ...controls, search);
  const card = el("section", { id, className: "card" }, heading, el("p", { className: "caption" }, caption), scroller, absent);
  let [lines, whyEmpty, shown] = [[], "", {}];
  /** The column that the reader sorted by, with 1 for rising, −1 for falling, and 0 for the rows' own order. */
  let [by, sign] = [0, 0];

  function arrange() {
    const words = searchable(search.value).split(" ").filter(Boolean);
    const found = lines.filter(({ text }) => words.every((word) => text.includes(word)));
    if (sign !== 0) found.sort((one, other) => compareCells(one.cells[by], other.cells[by], sign));
    body.replaceChildren(...found.map(({ node }) => node));
    [...head.cells].forEach((cell, at) => (cell.ariaSort = at === by && sign !== 0 ? (sign > 0 ? "ascending" : "descending") : null));
    table.hidden = scroller.hidden = lines.length === 0;
    search.hidden = lines.length <= FEW_ROWS && words.length === 0;
    absent.hidden = found.length > 0;
    absent.textContent = found.length > 0 ? "" : lines.length > 0 ? `No row has “${search.value}”.` : (whyEmpty ?? "");
  }

  function sortBy(at) {
    [by, sign] = [at, at !== by || sign === 0 ? 1 : sign > 0 ? -1 : 0];
    arrange();
  }

  function show(columns, rows, reason, classOf = () => "") {
    const isText = ([, , kind]) => kind === "words" || kind === "prose";
    const names = Math.max(0, columns.findIndex(isText));
    const cell = (tag, at, content) =>
      at === names ? el(tag, { className: `${columns[at][2] ?? ""} names` }, el("div", {}, content)) : el(tag, { className: columns[at][2] ?? "" }, content);
    const made = rows.map((row) => {
      const node = el("tr", { className: classOf(row) }, ...columns.map(([, content], at) => cell("td", at, content(row) ?? NO_VALUE)));
      const cells = columns.map((column, at) => {
        const text = node.cells[at].textContent;
        return { text, value: column[3] ? (column[3](row) ?? NaN) : isText(column) ? NaN : numberIn(text) };
      });
      return { node, cells, text: searchable(cells.map(({ text }) => text).join("\n")) };
    });
    const next = { headings: JSON.stringify(columns.map(([name]) => name)), rows: JSON.stringify([reason, made.map(({ node, cells }) => [node.className, cells])]) };
    // Leaving what is unchanged alone keeps the reader's focus and selection.
    if (next.headings === shown.headings && next.rows === shown.rows) return;
    if (next.headings !== shown.headings) {
      const sorter = (name, at) => el("button", { title: "Sort by this column", ariaLabel: name ? null : "Sort by name", onclick: () => sortBy(at) }, name);
      head.replaceChildren(...columns.map(([name], at) => cell("th", at, sorter(name, at))));
      sign = 0;
    }
    [lines, whyEmpty, shown] = [made, reason, next];
    arrange();
  }
  return { card, show };
}

/** The metrics of K that pages show, by column. */
const METRICS = {
  condition_number: { name: "Condition number", text: number, log: true },
  max_coupling: { name: "Largest coupling", text: number },
  signal_retained: { name: "Signal retained", text: percent },
};

/** Settings that shaped a page's numbers, as a line of flags. */
function settingsLine(settings) {
  const given = Object.entries(settings).filter(([, value]) => value != null && value !== false && `${value}` !== "");
  const quoted = (text) => (/[* ]/.test(text) ? `'${text}'` : text);
  const words = (name, value) => (value === true ? [""] : name === "backend_source" ? value.map((rule) => `'${rule}' `) : [`${quoted(`${value}`)} `]);
  const flags = given.flatMap(([name, value]) => words(name, value).map((word) => `--${name.replaceAll("_", "-")} ${word}`));
  return el("p", { className: "muted" }, "Settings: ", ...flags.map((flag) => el("span", { className: "flag" }, flag)));
}
