// One epoch under a slider: K, its eigenvalues, and the sky.

/** K's colours end at plus and minus this, in every epoch, so that epochs can be compared. */
const K_LIMIT = 2;

function epochSection(run, timeline) {
  let wholeArray = false;
  let shown = null;
  const record = () => shown;
  const slider = el("input", { type: "range", id: "slider", className: "slider", ariaLabel: "Epoch", min: 0 });
  const goTo = (place) => run.epochs[place] && timeline.choose(run.epochs[place].epoch);
  slider.oninput = () => goTo(slider.valueAsNumber);
  const stepper = (text, title, by) => el("button", { title, ariaLabel: title, onclick: () => goTo(slider.valueAsNumber + by) }, text);
  const latest = el("button", { title: "Follow the latest usable epoch", onclick: () => timeline.choose(null) }, "Latest");
  const subject = choice("K of", [["epoch", "the pulsars observed"], ["array", "the whole array"]], (value) => {
    wholeArray = value === "array";
    update();
  });
  const reading = el("p", { id: "reading", className: "reading" });
  const controls = el("div", { className: "row" }, stepper("‹", "Earlier", -1), slider, stepper("›", "Later", 1), latest, subject);
  const sky = basisFigure(run, record);
  const parts = [matrixFigure(run, record), eigenvalueFigure(record), sky.figure];

  function update() {
    const { epoch } = timeline;
    shown = epoch && wholeArray ? run.arrayAfter(epoch) : epoch;
    slider.max = Math.max(0, run.epochs.length - 1);
    slider.value = run.epochs.indexOf(epoch);
    if (epoch) slider.ariaValueText = epochText(epoch);
    const whose = wholeArray
      ? shown && `The ${counted(shown.members, "member")} at its end`
      : shown && `${counted(shown.pulsars, "pulsar")} and ${counted(shown.toas, "TOA")}`;
    reading.replaceChildren(el("strong", {}, epoch ? epochText(epoch) : ""), el("br"), shown ? `${whose}${metricsText(shown)}.` : "");
    sky.update();
    redraw(parts);
  }
  timeline.onchoose = update;
  const side = el("div", { className: "trio" }, parts[0].card, parts[1].card);
  return { nodes: [el("div", { className: "card" }, controls, reading), side, parts[2].card], update };
}

function metricsText(record) {
  const known = Object.entries(METRICS).filter(([name]) => record[name] != null);
  const pair = (name) => (name === "max_coupling" && record.max_coupling_pair ? `, of ${minus(record.max_coupling_pair).replace(" ", " with ")}` : "");
  return known.map(([name, metric]) => `; ${metric.name.toLowerCase()} ${metric.text(record[name])}${pair(name)}`).join("");
}

function whyNoK(record) {
  if (record && !record.sky) return "This run does not hold the whole array's weights in each epoch. Replay its inputs again for them.";
  return `${record?.type === "epoch" ? "No pulsar was observed" : "The array has no member"} in this epoch, so there is no K.`;
}

function matrixFigure(run, record) {
  const draw = (host, look) => {
    const K = record()?.sky?.K;
    if (!K) return nothing(host, whyNoK(record()));
    const { harmonics, nuisance } = run;
    const [size, margin, colours] = [harmonics.length, 44, ramp(look.diverging)];
    const side = Math.min(look.width - margin - 2, size > 9 ? 620 : 420);
    const cell = side / size;
    const ctx = surface(host, look, side + margin, side + margin + 2);
    const colour = (i, j) => colours(0.5 + entry(K, i, j) / (2 * K_LIMIT));
    const image = raster(size, size, (set) => harmonics.forEach((_, i) => harmonics.forEach((_, j) => set(i * size + j, colour(i, j)))));
    ctx.imageSmoothingEnabled = false;
    ctx.drawImage(image, margin, 1, side, side);
    harmonics.forEach((harmonic, i) => {
      const middle = (i + 0.5) * cell;
      for (let j = 0; cell >= 28 && j < size; j++) {
        const text = minus((+entry(K, i, j).toFixed(2)).toFixed(2));
        write(ctx, text, margin + (j + 0.5) * cell, 1 + middle, inkOn(colour(i, j)), { size: cell < 40 ? 10 : 12, most: cell - 4 });
      }
      if (cell < 12 && (harmonic[1] !== 0 || cell * (2 * harmonic[0] + 1) < 12)) return;
      write(ctx, harmonicName(harmonic), margin - 5, 1 + middle, look.muted, { align: "right", size: 11 });
      ctx.save();
      ctx.translate(margin + middle, side + 5);
      ctx.rotate(-Math.PI / 2);
      write(ctx, harmonicName(harmonic), 0, 0, look.muted, { align: "right", size: 11 });
      ctx.restore();
    });
    write(ctx, "(ℓ,m)", margin - 5, side + 18, look.muted, { align: "right", size: 11 });
    Object.assign(ctx, { strokeStyle: look.ink, lineWidth: 1.5 });
    if (nuisance > 0) {
      ctx.strokeRect(margin + 4 * cell, 1, 5 * cell, nuisance * cell);
      ctx.strokeRect(margin, 1 + 4 * cell, nuisance * cell, 5 * cell);
    }
    hover(ctx.canvas, (x, y) => {
      const [i, j] = [y - 1, x - margin].map((offset) => Math.floor(offset / cell));
      return harmonics[i] && harmonics[j] ? [`${harmonicName(harmonics[i])} with ${harmonicName(harmonics[j])}: ${number(entry(K, i, j))}`] : null;
    });
    colourBar(host, look, colours, [[0, `≤ −${K_LIMIT}`], [0.5, "0"], [1, `≥ ${K_LIMIT}`]], "K (dimensionless)");
  };
  const rows = () => {
    const [K, names] = [record()?.sky?.K, run.harmonics.map(([l, m]) => `(${l},${m})`)];
    return [["harmonic", ...names], ...(K ? names.map((name, i) => [name, ...names.map((_, j) => +entry(K, i, j).toPrecision(7))]) : [])];
  };
  const caption = "The identity, for an ideal array. Terms in the boxes let a clock or ephemeris error pass for a quadrupole.";
  return new Figure({ id: "matrix", title: "Coupling matrix K", caption, draw, rows });
}

function eigenvalueFigure(record) {
  const values = () => Array.from(record()?.sky?.eigenvalues ?? []);
  const draw = (host, look) => {
    const all = values();
    if (all.length === 0) return nothing(host, whyNoK(record()));
    // What a singular K has in place of zeros is rounding.
    const ys = all.map((value) => (record().sky.basis || value > 1e-13 * all[0] ? value : null));
    const zeros = ys.filter((value) => value == null).length;
    dotChart(host, look, {
      height: look.sheet || innerWidth <= 820 ? 240 : 440,
      xs: all.map((_, place) => place + 1),
      ys,
      x: { range: [0.5, all.length + 0.5], size: 24, label: `Rank${zeros > 0 ? ` (${zeros} more are zero)` : ""}`, ticks: wholeTicks },
      y: { range: decades(Math.min(1e-2, sorted(ys)[0]), Math.max(10, all[0])), log: true, label: "Eigenvalue of K" },
      describe: (place) => [`Eigenvalue ${place + 1}: ${number(ys[place] ?? 0)}`],
    });
  };
  const rows = () => [["rank", "eigenvalue"], ...values().map((value, place) => [place + 1, +value.toPrecision(7)])];
  const caption = "All 1, for an ideal array. The first over the last is the condition number.";
  return new Figure({ id: "eigenvalues", title: "Eigenvalues", caption, draw, rows });
}

function basisFigure(run, record) {
  let [mode, grid] = [0, []];
  const picker = choice("Show", [], (value) => {
    mode = +value;
    redraw([figure]);
  });
  const modeName = (at) => (at < run.nuisance ? `nuisance ${harmonicName(run.harmonics[at])}` : `clean mode ${at - run.nuisance + 1}`);
  const lmax = () => Math.sqrt(run.harmonics.length) - 1;
  /** The chosen y′ as a function of the harmonics in their usual order. */
  const chosen = (basis) => {
    const terms = run.harmonics.slice(0, mode + 1).map(([l, m], j) => [l * l + l + m, entry(basis, mode, j)]);
    return (y) => terms.reduce((sum, term) => sum + term[1] * y[term[0]], 0);
  };
  const draw = (host, look) => {
    const shown = record();
    if (!shown?.sky?.K) return nothing(host, whyNoK(shown));
    const pulsars = run.pulsarsOf(shown);
    if (!shown.sky.basis) {
      skyMap(host, look, { pulsars });
      return write(surface(host, look, 54), "K is singular, so there is no y′.", look.width / 2, 20, look.ink);
    }
    if (grid[0]?.length !== run.harmonics.length) grid = SKY_GRID.points.map((place) => harmonicsAt(...place, lmax()));
    const [prime, colours] = [chosen(shown.sky.basis), ramp(look.diverging)];
    const values = grid.map(prime);
    const limit = values.reduce((most, value) => Math.max(most, Math.abs(value)), 0);
    const describe = (longitude, latitude) => `y′ = ${number(prime(harmonicsAt(longitude, latitude, lmax())))}`;
    skyMap(host, look, { pulsars, describe, colourAt: (index) => colours(0.5 + values[index] / (2 * limit)) });
    colourBar(host, look, colours, [[0, number(-limit)], [0.5, "0"], [1, number(limit)]], `y′ of ${modeName(mode)} (dimensionless)`);
  };
  const rows = () => {
    const shown = record();
    const prime = shown?.sky?.basis && chosen(shown.sky.basis);
    const row = ({ name, longitude, latitude, share }) => {
      const value = prime ? +prime(harmonicsAt(longitude, latitude, lmax())).toPrecision(6) : null;
      return [name, longitude, latitude, +share.toPrecision(4), value];
    };
    return [["pulsar", "elong_deg", "elat_deg", "weight_share", "y_prime"], ...(shown?.sky ? run.pulsarsOf(shown).map(row) : [])];
  };
  const caption = "The pattern that a mode measures. A pulsar's area is in proportion to its weight, down to a smallest dot.";
  const figure = new Figure({ id: "sky", title: "The sky, and a basis function y′", caption, controls: [picker], draw, rows });
  const update = () => {
    const [select, layout] = [picker.lastChild, `${run.harmonics} ${run.nuisance}`];
    if (select.dataset.layout === layout) return;
    select.dataset.layout = layout;
    select.replaceChildren(...run.harmonics.map((_, at) => new Option(modeName(at), at)));
    select.value = mode = run.nuisance;
  };
  return { figure, update };
}
