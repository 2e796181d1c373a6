// A figure: a card that draws itself when it is stale, and saves itself as a picture or a table.

const figures = new Map();
const stale = new Set();
let drawing = null;
let dragging = false;

/**
 * `draw(host, look)` adds the figure's parts to `host`, by `surface`, `chart`, `legend` and the like, or says by `nothing`
 * why it has none. It is called again, with the look of paper, to save the figure. `rows()` gives its numbers, under a header.
 */
class Figure {
  constructor({ id, title, caption, controls = [], draw, rows }) {
    Object.assign(this, { id, title, draw, rows, charts: [], width: 0 });
    this.host = el("div", { className: "plot", role: "img", ariaLabel: title });
    this.refusal = el("span", { className: "refused", role: "status" });
    const save = (form, hint, onclick) => el("button", { title: hint, ariaLabel: `Save ${title} as ${form}`, onclick }, form);
    const saves = el(
      "span",
      { className: "saves" },
      save("SVG", "Save this plot as a drawing, one journal column wide", () => this.savePicture("svg")),
      save("PNG", "Save this plot at print resolution, one journal column wide", () => this.savePicture("png")),
      save("CSV", "Save this plot's numbers", () => download(`${id}.csv`, csv(this.rows()))),
    );
    const heading = el("div", { className: "row" }, el("h3", {}, title), ...controls, this.refusal, saves);
    this.card = el("figure", { id, className: "card" }, heading, el("p", { className: "caption" }, caption), this.host);
    figures.set(id, this);
    new ResizeObserver(() => this.host.clientWidth !== this.width && redraw([this])).observe(this.host);
  }

  render() {
    this.width = this.host.clientWidth;
    // Holding the height keeps the page from scrolling while the figure is empty.
    this.host.style.minHeight = `${this.host.offsetHeight}px`;
    this.charts.splice(0).forEach((chart) => chart.destroy());
    this.host.replaceChildren();
    if (this.width > 0) this.draw(this.host, { ...screenLook(this.width), charts: this.charts });
    // A reader of the screen is told nothing of what is inside a picture.
    this.host.role = this.host.querySelector("p") ? "note" : "img";
    this.refusal.textContent = "";
    queueMicrotask(() => (this.host.style.minHeight = ""));
  }

  /** `form` is "svg" or "png". */
  async savePicture(form) {
    const [host, sheet] = [el("div"), new Sheet()];
    this.draw(host, paperLook(sheet));
    this.refusal.textContent = sheet.height > 0 ? "" : `Nothing to save. ${host.textContent}`;
    if (sheet.height > 0) download(`${this.id}.${form}`, await sheet[form](this.title));
  }
}

/** Draws these figures soon, those on screen first, and a few at a time so that the page keeps moving. */
function redraw(some = figures.values()) {
  for (const figure of some) stale.add(figure);
  drawing ??= requestAnimationFrame(drawStale);
}

function drawStale() {
  const onScreen = ({ card }) => {
    const box = card.getBoundingClientRect();
    return box.bottom > 0 && box.top < innerHeight;
  };
  const shown = [...stale].filter(onScreen);
  drawing = null;
  // A chart that is replaced under the pointer would lose its drag.
  for (const figure of dragging ? [] : shown.length > 0 ? shown : [...stale].slice(0, 1)) {
    stale.delete(figure);
    figure.render();
  }
  if (stale.size > 0) redraw([]);
}

darkScheme.addEventListener("change", () => redraw());
addEventListener("mousedown", ({ target, button }) => (dragging = button === 0 && target.closest?.(".u-over") != null));
addEventListener("mouseup", () => (dragging = false));
addEventListener("scroll", () => tip(null), { passive: true });

/** Says why a figure has nothing to show. */
const nothing = (host, reason) => host.append(el("p", { className: "muted" }, reason));

/** Shows `lines` by the pointer, or hides them. */
function tip(lines, event) {
  const box = document.getElementById("tip");
  box.hidden = !lines;
  if (!lines) return;
  box.textContent = lines.filter(Boolean).join("\n");
  const beside = (at, size, room) => Math.max(0, at + 14 + size > room ? at - 14 - size : at + 14);
  box.style.left = "0";
  box.style.left = `${beside(event.clientX, box.offsetWidth, document.documentElement.clientWidth)}px`;
  box.style.top = `${beside(event.clientY, box.offsetHeight, innerHeight)}px`;
}

/** Gives `node` a tooltip, whose lines `describe` makes from the pointer's place in it. */
function hover(node, describe) {
  node.addEventListener("mousemove", (event) => {
    const box = node.getBoundingClientRect();
    tip(describe(event.clientX - box.left, event.clientY - box.top), event);
  });
  node.addEventListener("mouseleave", () => tip(null));
}

function csv(rows) {
  // The apostrophe keeps a spreadsheet from running a name as a formula.
  const quoted = (text) => `"${text.replace(/^[=+\-@\t\r]/, "'$&").replaceAll('"', '""')}"`;
  const cell = (value) => (typeof value === "string" ? quoted(value) : (value ?? ""));
  return new Blob(rows.map((row) => `${row.map(cell).join(",")}\n`), { type: "text/csv" });
}

/** The named values of each object, under their names. */
const columnsOf = (objects, names) => [names, ...objects.map((object) => names.map((name) => object[name]))];

function download(name, blob) {
  const href = URL.createObjectURL(blob);
  el("a", { href, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}
