// What the plots over time share: the span shown, the chosen epoch, and their axes.

class Timeline {
  /** The MJDs shown, or null for the whole run. */
  zoom = null;
  /** Whether to make room for values that would flatten the others. */
  fullRange = false;
  /** The number of the epoch that the reader chose, or null for the latest that has an answer. */
  chosen = null;
  /** What a double-click goes back to, since its first click chooses an epoch. */
  #chosenBefore = null;
  figures = [];
  onchoose = () => {};

  constructor(run) {
    this.run = run;
    this.ends = [0, 1].map(() => el("input", { type: "number", step: "any", onchange: () => this.#takeTyped() }));
    const full = el("input", { type: "checkbox" });
    full.onchange = () => {
      this.fullRange = full.checked;
      redraw(this.figures);
    };
    this.toolbar = el(
      "div",
      { className: "row toolbar" },
      el("label", {}, "MJD ", this.ends[0]),
      el("label", {}, "to ", this.ends[1]),
      el("button", { onclick: () => this.setZoom(null) }, "Whole run"),
      el("label", {}, full, " Make room for outliers"),
      el("span", { className: "muted" }, "Drag on a plot to zoom, double-click to go back, click to choose an epoch."),
    );
  }

  get range() {
    return this.zoom ?? this.run.span;
  }

  get epoch() {
    const { epochs } = this.run;
    if (this.chosen != null) return epochs[nearest(epochs, (epoch) => epoch.epoch, this.chosen)];
    return epochs.findLast((epoch) => epoch.status === "ok" && !epoch.provisional) ?? epochs.findLast(hasModes) ?? epochs.at(-1);
  }

  /** The epochs that the span shown touches. */
  get epochs() {
    const [from, to] = this.range;
    return this.run.epochs.filter((epoch) => epoch.end_mjd > from && epoch.start_mjd < to);
  }

  setZoom(range) {
    this.zoom = range && isSpan(range) ? range : null;
    this.refresh(true);
  }

  /** One end is typed before the other, so a pair that is no span is left as it is, and marked. */
  #takeTyped() {
    const range = this.ends.map((end, place) => (end.value === "" ? this.run.span[place] : end.valueAsNumber));
    if (isSpan(range)) return this.setZoom(range);
    this.ends.forEach((end) => Object.assign(end, { ariaInvalid: "true", title: "Give an MJD, and then a later one" }));
  }

  choose(number) {
    this.chosen = number;
    for (const figure of this.figures) figure.charts.forEach((plot) => this.#placeMarker(plot));
    this.onchoose();
  }

  refresh(evenWhileTyping = false) {
    if (evenWhileTyping || !this.ends.includes(document.activeElement)) {
      const value = (place) => (this.range ? +this.range[place].toFixed(4) : "");
      this.ends.forEach((end, place) => Object.assign(end, { value: value(place), ariaInvalid: null, title: "" }));
    }
    redraw(this.figures);
  }

  figure(spec) {
    const figure = new Figure({ ...spec, draw: (host, look) => this.run.span && spec.draw(host, look) });
    this.figures.push(figure);
    return figure;
  }

  /** One of a stack of charts: the first has years above it, and the last MJDs below. */
  chart(host, look, { first = true, last = true, y, ...spec }) {
    const x = { range: this.range, text: String, ...(last ? { size: 24, label: "MJD" } : {}) };
    const ticks = (low, high, count) => roundTicks(yearOf(low), yearOf(high), count * 1.3).map(mjdOf);
    const top = first && { size: 22, label: "Year", ticks, text: (mjd) => `${+yearOf(mjd).toFixed(7)}` };
    const onzoom = (range) => range[1] > range[0] && this.setZoom(range);
    const plot = chart(host, look, { ...spec, x, top, y: { size: look.width < 600 ? 44 : 70, ...y }, onzoom });
    if (look.sheet) return;
    plot.over.addEventListener("click", ({ offsetX, detail: clicks }) => {
      if (clicks > 1) return;
      this.#chosenBefore = this.chosen;
      this.choose(this.run.epochNear(plot.posToVal(offsetX, "x")).epoch);
    });
    plot.over.addEventListener("dblclick", () => {
      this.choose(this.#chosenBefore);
      this.setZoom(null);
    });
    plot.over.append(el("div", { className: "marker" }));
    this.#placeMarker(plot);
  }

  #placeMarker(plot) {
    const [[from, to], marker] = [this.range, plot.over.querySelector(".marker")];
    const share = (middleOf(this.epoch) - from) / (to - from);
    marker.hidden = share < 0 || share > 1;
    marker.style.left = `${100 * share}%`;
  }
}

const isSpan = ([from, to]) => to - from > 1e-5 && from >= 0 && to < 1e6;

/** The size of a dot at which `count` of them fit across a frame. */
const dotSize = (frame, count) => Math.max(0.8, Math.min(2.6, (0.45 * frame.width) / count));
