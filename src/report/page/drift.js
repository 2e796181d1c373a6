// The metrics over the array's life, and the joins and leaves that moved them most.

function driftFigure(run, timeline) {
  const panel = (host, look, name, place) => {
    const { log, text } = METRICS[name];
    const unit = name === "signal_retained" ? 100 : 1;
    const [from, to] = timeline.range;
    const { states } = run;
    const shifts = weightShifts(run).slice(0, 10);
    const value = (record) => (record[name] == null ? null : unit * record[name]);
    const epochs = timeline.epochs.filter((epoch) => epoch[name] != null);
    const shown = states.filter((state, at) => state.mjd <= to && (states[at + 1]?.mjd ?? to) >= from);
    const values = sorted([...shown, ...epochs].map(value));
    const high = quantile(values, timeline.fullRange || unit === 100 ? 1 : 0.95) ?? 1;
    const range = log ? decades(values[0] ?? 1, high) : [0, unit === 100 ? Math.min(100, 1.15 * high) : 1.3 * high || 1];
    const paint = (frame) => {
      paintChanges(frame, look, run.changes.filter(({ mjd }) => mjd >= from && mjd <= to), place === 0);
      for (const { epoch } of place === 2 ? shifts : []) mark(frame.ctx, "ring", frame.X(epoch.end_mjd), frame.Y(100 * epoch.array_signal_retained), look.purple, 5);
      const size = dotSize(frame, epochs.length);
      epochs.forEach((epoch) => point(frame, middleOf(epoch), value(epoch), "dot", look.faint, size));
      trace(frame, ...frame.data, look.blue, true);
    };
    const describe = (mjd) => {
      const [epoch, state] = [run.epochNear(mjd), states.findLast((one) => one.mjd <= mjd)];
      const close = run.changes.filter((change) => Math.abs(change.mjd - mjd) < (4 * (to - from)) / look.width);
      const lines = [`Whole array: ${text(state?.[name])}`, `Observed in the epoch: ${text(epoch[name])}`];
      return [epochText(epoch), ...lines, causeText(run, close), epoch.weight_mover && moverText(epoch)];
    };
    const y = { range, log, label: `${METRICS[name].name}${unit === 100 ? " (%)" : ""}` };
    const data = [states.map((state) => state.mjd), states.map(value)];
    timeline.chart(host, look, { height: 135, first: place === 0, last: place === 2, y, data, paint, describe });
  };
  const draw = (host, look) => {
    legend(host, look, [
      ["line", look.blue, "Whole array"],
      ["dot", look.faint, "Pulsars observed in the epoch"],
      ["up", look.green, "Join"],
      ["down", look.orange, "Leave"],
      ...(weightShifts(run).length > 0 ? [["ring", look.purple, "Moved by a weight"]] : []),
    ]);
    Object.keys(METRICS).forEach((name, place) => panel(host, look, name, place));
  };
  const rows = () => {
    const arrays = run.states.map((state) => ({ ...state, of: "array", pulsars: state.members }));
    const epochs = run.epochs.map((epoch) => ({ ...epoch, of: "epoch", mjd: middleOf(epoch) }));
    return columnsOf([...arrays, ...epochs], ["of", "mjd", "pulsars", ...Object.keys(METRICS)]);
  };
  return timeline.figure({
    id: "drift",
    title: "Conditioning, coupling and signal retained",
    caption:
      "An ideal array has a condition number of 1, no coupling of clock or ephemeris errors with the quadrupole, " +
      "and all of the quadrupole's power left after cleaning. Lines break where K is singular; small grey triangles are off the scale.",
    draw,
    rows,
  });
}

function paintChanges({ ctx, X, top, bottom, height, width }, look, changes, marked) {
  for (const { mjd, change } of changes) {
    const colour = change === "join" ? look.green : look.orange;
    ctx.fillStyle = `${colour}40`;
    if (changes.length < width / 8) ctx.fillRect(X(mjd) - 0.5, top, 1, height);
    if (marked) mark(ctx, change === "join" ? "up" : "down", X(mjd), bottom - (change === "join" ? 5 : 14), colour, 4);
  }
}

/** "A and B joined, and C left". */
function causeText(run, changes) {
  const kinds = [...new Set(changes.map((change) => run.kinds.get(change)))];
  const names = (kind) => changes.filter((change) => run.kinds.get(change) === kind).map((change) => change.pulsar);
  return kinds.map((kind) => `${listed(names(kind))} ${kind}`).join(", and ");
}

/**
 * Each instant of changes with the array `before` and `after` it, the largest step in a metric first.
 *
 * A step that makes K regular or singular is larger than any other. The array's founding, up to the end
 * of the first epoch at which K is regular, is left out, as its steps dwarf all later ones.
 */
function rankedChanges(run, name) {
  const founded = run.epochs.find((epoch) => epoch.array_condition_number != null)?.end_mjd ?? Infinity;
  const level = (state) => (METRICS[name].log ? Math.log(state[name]) : state[name]);
  const steps = run.states.flatMap((after, at) => {
    const before = run.states[at - 1];
    if (!after.causes || after.mjd < founded || (before[name] ?? after[name]) == null) return [];
    const size = before[name] == null || after[name] == null ? Infinity : Math.abs(level(after) - level(before));
    return [{ before, after, size, cause: causeText(run, after.causes) }];
  });
  return steps.sort((one, other) => other.size - one.size || 0);
}

function changesTable(run) {
  let by = "signal_retained";
  const options = Object.entries(METRICS).map(([name, metric]) => [name, metric.name.toLowerCase()]).reverse();
  const rank = choice("Ranked by", options, (name) => {
    by = name;
    update();
  });
  const caption =
    "The whole array just after each change, beside its last record before. Weights also move between the two. " +
    "The joins that founded the array are left out.";
  const { card, show } = tableCard("changes", "The changes that mattered most", caption, [rank]);
  const step = ([name, { text, name: heading }]) => {
    const side = (state) => (state[name] == null && name !== "max_coupling" ? "singular" : text(state[name]));
    return [heading, ({ before, after }) => `${side(before)} → ${side(after)}`];
  };
  const columns = [
    ["Change", ({ cause }) => cause, "words"],
    ["MJD", ({ after }) => after.mjd.toFixed(1)],
    ["Year", ({ after }) => yearOf(after.mjd).toFixed(2)],
    ["Members", ({ before, after }) => `${before.members} → ${after.members}`],
    ...Object.entries(METRICS).reverse().map(step),
  ];
  const update = () => show(columns, rankedChanges(run, by).slice(0, 10), "There is no change to rank since the array's founding.");
  return { card, update };
}
