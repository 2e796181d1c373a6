// The page of a plan.

const plan = embedded("plan");
const { objective, present } = plan;

const gain = (row) => (row.information_ratio == null ? NO_VALUE : signedPercent(row.information_ratio - 1));

const SCORE_COLUMNS = [
  ["Information", (row) => (present.information == null ? number(row.information) : row.information == null ? "singular" : gain(row))],
  ...Object.entries(METRICS).reverse().map(([name, metric]) => [metric.name, (row) => metric.text(row[name])]),
];
const PULSAR_COLUMN = ["Pulsar", (row) => row.pulsar, "words"];

/** The objective as it is plotted: its axis label, and its value from a value of its column. */
const GOAL = {
  information:
    present.information == null
      ? { name: "Information", of: (value) => value }
      : { name: "Gain in information (%)", of: (value) => 100 * (value / present.information - 1) },
  signal_retained: { name: "Signal retained (%)", of: (value) => 100 * value },
  condition_number: { name: "Condition number", of: (value) => value, log: true, lower: true },
  max_coupling: { name: "Largest coupling", of: (value) => value, lower: true },
}[objective];
const goalOf = (value) => (value == null ? null : GOAL.of(value));

const skyColumns = 360 / plan.sky.step_deg;
const skyCentre = (index) => [index % skyColumns, Math.floor(index / skyColumns)].map((cell, up) => (cell + 0.5) * plan.sky.step_deg - 90 * up);

function planSentences() {
  const [last, worst, after] = [plan.additions.at(-1), plan.drops[0], plan.after_split];
  const move = (row) => {
    const { name, text } = METRICS[objective] ?? { name: "Information", text: number };
    if (row[objective] == null) return "leave K singular";
    if (objective === "information" && row.information_ratio != null) return `change the information by ${gain(row)}`;
    return `take the ${name.toLowerCase()} ${present[objective] == null ? "" : `from ${text(present[objective])} `}to ${text(row[objective])}`;
  };
  const state =
    present.information == null
      ? "cannot separate the harmonics"
      : `weigh as ${present.effective_pulsars.toFixed(1)} equal pulsars. Their K has condition number ${number(present.condition_number)}, ` +
        `and cleaning leaves ${percent(present.signal_retained)} of the quadrupole's power`;
  const most = plan.time_split[0];
  return [
    `The array's ${counted(present.members, "member")}${plan.mjd == null ? "" : ` at ${dated(plan.mjd)}`} ${state}.`,
    last && `Adding ${listed(plan.additions.map((row) => row.pulsar))} would ${move(last)}.`,
    present[objective] != null && `The member that matters most is ${worst.pulsar}: dropping it would ${move(worst)}.`,
    after &&
      `The same observing time, split best, would change the information by ${gain(after)} and take the condition number to ` +
        `${number(after.condition_number)}. ${most.pulsar} would have the most, ${percent(most.time_share)}.`,
  ].filter(Boolean);
}

function gainMap() {
  const values = plan.sky.values.map(goalOf);
  const level = (value) => (GOAL.log ? Math.log(value) : value);
  const between = (longitude, latitude) => {
    const rows = values.length / skyColumns;
    const across = longitude / plan.sky.step_deg - 0.5 + skyColumns;
    const up = Math.max(0, Math.min(rows - 1, (latitude + 90) / plan.sky.step_deg - 0.5));
    const cell = (column, row) => values[Math.min(rows - 1, row) * skyColumns + (column % skyColumns)] ?? NaN;
    const along = (row) => cell(Math.floor(across), row) * (1 - (across % 1)) + cell(Math.floor(across) + 1, row) * (across % 1);
    return along(Math.floor(up)) * (1 - (up % 1)) + along(Math.floor(up) + 1) * (up % 1);
  };
  const draw = (host, look) => {
    const place = (row) => ({ name: row.pulsar, longitude: row.elong_deg, latitude: row.elat_deg });
    const total = plan.drops.reduce((sum, row) => sum + row.weight, 0);
    const members = plan.drops.map((row) => ({ ...place(row), share: row.weight / total }));
    const pulsars = [...members, ...plan.additions.map((row) => ({ ...place(row), share: 0, tag: row.rank }))];
    legend(host, look, [["ring", look.ink, "Members, by weight"], ["dot", LIGHT.orange, "Picks, by rank"]].slice(0, plan.additions.length > 0 ? 2 : 1));
    if (values.length === 0) {
      skyMap(host, look, { pulsars });
      return write(surface(host, look, 30), "One more pulsar is not enough anywhere.", look.width / 2, 15, look.ink);
    }
    const rising = sorted(values);
    const [worst, best] = GOAL.lower ? [rising.at(-1), rising[0]] : [rising[0], rising.at(-1)];
    const colours = ramp(SEQUENTIAL);
    const share = (value) => (level(value) - level(worst)) / (level(best) - level(worst));
    const describe = (...where) => `${GOAL.name}: ${number(between(...where))}`;
    skyMap(host, look, { pulsars, describe, colourAt: (index) => colours(share(between(...SKY_GRID.points[index]))) });
    const text = (value) => (Math.abs(best - worst) < 0.02 * Math.abs(best) ? minus(+value.toPrecision(5)) : number(value));
    colourBar(host, look, colours, [[0, text(worst)], [1, text(best)]], `${GOAL.name} with one more pulsar`);
  };
  return new Figure({
    id: "gain",
    title: "Where one more pulsar would help most",
    caption: "Yellow is best, for a pulsar of the members' median weight added to the array as it is now.",
    draw,
    rows: () => [["elong_deg", "elat_deg", objective], ...plan.sky.values.map((value, index) => [...skyCentre(index), value])],
  }).card;
}

function additionsSection() {
  const rows = [{ ...present, rank: 0, pulsar: "The array now" }, ...plan.additions];
  const ys = rows.map((row) => goalOf(row[objective]));
  const draw = (host, look) => {
    const rising = sorted(ys);
    if (rising.length === 0) return nothing(host, "K is still singular after these additions.");
    const log = GOAL.log && rising.at(-1) > 20 * rising[0];
    dotChart(host, look, {
      height: 290,
      xs: rows.map((row) => row.rank),
      ys,
      x: { range: [-0.5, rows.length - 0.5], size: 24, label: "Pulsars added", ticks: wholeTicks },
      y: { range: (log ? decades : padded)(rising[0], rising.at(-1)), log, label: GOAL.name, size: rising.at(-1) >= 1e6 && !log ? 76 : 48 },
      describe: (at) => [rows[at].pulsar, `${GOAL.name}: ${number(ys[at])}`],
    });
  };
  const caption = "Each pick is the best given those before it.";
  const figure = new Figure({ id: "growth", title: "The objective, pick by pick", caption, draw, rows: () => columnsOf(rows, ["rank", "pulsar", objective]) });
  const picks = tableCard("additions", "Picks", `From ${counted(plan.candidates.ranked, "candidate")} in ${titleOf([plan.candidates.path])}. Each row holds the array with every pick so far.`);
  picks.show([["Rank", (row) => row.rank || ""], PULSAR_COLUMN, ["Dec (°)", (row) => row.dec_deg == null ? "" : minus(row.dec_deg.toFixed(1))], ...SCORE_COLUMNS], rows);
  return el("div", { className: "trio" }, picks.card, figure.card);
}

/** A figure of one bar for each of the first pulsars, with a line at `reference`. */
function barFigure({ rows, column, value, label, reference, ...spec }) {
  const shown = rows.slice(0, 25);
  const draw = (host, look) => {
    const values = shown.map(value);
    const rising = sorted([...values, 0, reference]);
    const paint = ({ ctx, X, Y, top, left, width, height }) => {
      values.forEach((length, at) => {
        const middle = Y(shown.length - at - 0.5);
        if (length == null) return write(ctx, "K would be singular", left + width / 2, middle, look.orange, { size: 11 });
        ctx.fillStyle = look.blue;
        ctx.fillRect(X(0), middle - 5, X(length) - X(0), 10);
      });
      ctx.fillStyle = look.ink;
      ctx.fillRect(X(reference) - 0.5, top, 1, height);
    };
    chart(host, look, {
      height: Math.max(60, 15 * shown.length),
      x: { range: padded(rising[0], rising.at(-1)), size: 24, label },
      y: { range: [0, shown.length], size: 88, fontSize: 11, grid: null, ticks: () => shown.map((_, at) => shown.length - at - 0.5), text: (at) => shown[shown.length - at - 0.5].pulsar },
      data: [shown.map((row) => row.rank), values],
      paint,
      describe: (_, up) => {
        const row = shown[Math.floor(shown.length - up)];
        return row && [row.pulsar, `${label}: ${number(value(row))}`];
      },
    });
  };
  const caption = spec.caption + (rows.length > shown.length ? ` The first ${shown.length} are shown.` : "");
  return new Figure({ ...spec, caption, draw, rows: () => columnsOf(rows, ["rank", "pulsar", column]) }).card;
}

function dropsSection() {
  const name = METRICS[objective]?.name.toLowerCase() ?? "information";
  const value = (row) => (row[objective] == null ? null : 100 * (row[objective] / present[objective] - 1));
  const caption = "The change is relative to the present value.";
  const bars = barFigure({ id: "losses", title: "The cost of each", caption, rows: plan.drops, column: objective, value, label: `Change in ${name} (%)`, reference: 0 });
  const drops = tableCard("drops", "The array without each member", "The worst loss first.");
  drops.show([PULSAR_COLUMN, ...SCORE_COLUMNS], plan.drops);
  return el("div", { className: "trio" }, drops.card, bars);
}

function splitSection() {
  const rows = plan.time_split;
  const [caption, value] = ["The line marks an equal split.", (row) => 100 * row.time_share];
  const bars = barFigure({ id: "times", title: "The best split", caption, rows, column: "time_share", value, label: "Share of observing time (%)", reference: 100 / rows.length });
  const terms = `For the most information, if members now have equal times and each keeps at least ${percent(plan.min_time)} of its own. More time lowers white noise, but not red.`;
  const split = tableCard("split", "Time for each member", terms);
  const columns = [
    PULSAR_COLUMN,
    ["Share of time", (row) => percent(row.time_share)],
    ["Time, new over present", (row) => row.time_factor.toFixed(2)],
    ["Weight, new over present", (row) => (row.new_weight / row.weight).toFixed(2)],
    ["Red share of variance", (row) => `${(100 * row.red_share).toFixed(0)}\u00a0%`],
  ];
  split.show(columns, rows);
  return el("div", { className: "trio" }, split.card, bars);
}

function lengthsSection() {
  const rows = plan.epoch_lengths;
  const xs = rows.map((row) => row.epoch_days);
  const draw = (host, look) => {
    const panel = (label, ys, top, x) => {
      const describe = (at) => [`${counted(xs[at], "day")}`, `${label}: ${number(ys[at])}`];
      dotChart(host, look, { height: 130, xs, ys, x: { range: [0, 1.05 * xs.at(-1)], ...x }, y: { range: [0, top], label }, describe });
    };
    const leaks = rows.map((row) => row.median_timing_leak_days);
    if (rows.every((row) => row.usable_epochs === 0)) return nothing(host, "No epoch is usable at any of these lengths: too few pulsars are observed in each, or they lie too nearly on one curve.");
    panel("Usable epochs (%)", rows.map((row) => 100 * row.usable_share), 106, {});
    panel("Timing leak (days)", leaks, 1.1 * sorted(leaks).at(-1) || 1, { size: 24, label: "Epoch length (days)" });
  };
  const caption = "Take the shortest length at which most epochs are usable.";
  const figure = new Figure({ id: "trade", title: "Usable epochs against leak", caption, draw, rows: () => columnsOf(rows, Object.keys(rows[0])) });
  const terms = "The timing leak is what a drifting clock or ephemeris error still leaks because pulsars are not observed at once. Leaks are over the usable epochs.";
  const lengths = tableCard("lengths", "The archive at each --epoch-days", terms);
  const columns = [
    ["Days", (row) => `${row.epoch_days}${row.epoch_days === plan.settings.epoch_days ? " (set)" : ""}`, "words"],
    ["Usable epochs", (row) => `${row.usable_epochs} of ${row.epochs}`],
    ["Share", (row) => percent(row.usable_share)],
    ["Median pulsars", (row) => row.median_pulsars],
    ["Median leak (days)", (row) => number(row.median_timing_leak_days)],
    ["Worst leak (days)", (row) => number(row.max_timing_leak_days)],
  ];
  lengths.show(columns, rows);
  return el("div", { className: "trio" }, lengths.card, figure.card);
}

(() => {
  const title = `A plan for ${titleOf(plan.inputs)}`;
  document.title = document.getElementById("title").textContent = title;
  const section = (heading, wanted, build) => (wanted ? [el("h2", {}, heading), build()] : []);
  const parts = [
    el("div", { id: "summary", className: "summary" }, ...planSentences().map((sentence) => el("p", {}, sentence))),
    el("p", { className: "muted" }, "Information is what the array can tell of the quadrupole once cleaned: its total weight times the signal retained."),
    notes(plan.warnings),
    ...section("What to add", true, gainMap),
    plan.additions.length > 0 && additionsSection(),
    ...section("What dropping a member would cost", present[objective] != null, dropsSection),
    ...section("How to split observing time", plan.time_split.length > 0, splitSection),
    ...section("How long an epoch should be", plan.epoch_lengths.length > 0, lengthsSection),
    settingsLine(plan.settings),
  ];
  document.querySelector("main").append(...parts.filter(Boolean));
  redraw();
})();
