// Tables in cards.

/** A card whose `show(columns, rows, reason)` fills its table. A column is `[heading, text of a row, class]`. */
function tableCard(id, title, caption, controls = []) {
  const body = el("div", { className: "scroll" });
  const heading = el("div", { className: "row" }, el("h3", {}, title), ...controls);
  const card = el("section", { id, className: "card" }, heading, el("p", { className: "caption" }, caption), body);
  const show = (columns, rows, reason) => {
    const line = (tag, text) => el("tr", {}, ...columns.map((column) => el(tag, { className: column[2] ?? "" }, text(column))));
    const head = el("thead", {}, line("th", (column) => column[0]));
    const lines = rows.map((row) => line("td", (column) => `${column[1](row) ?? NO_VALUE}`));
    const content = rows.length > 0 ? el("table", {}, head, el("tbody", {}, ...lines)) : el("p", { className: "muted" }, reason);
    // Leaving an unchanged table alone keeps the reader's selection.
    if (!body.firstChild?.isEqualNode(content)) body.replaceChildren(content);
  };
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
