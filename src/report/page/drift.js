// The metrics over the array's life, and the joins and leaves that moved them most.

const MOST_CHANGES = 200;

function driftFigure(run, timeline) {
  /** The whole array's states that hold in the span shown. */
  const statesShown = () => {
    const [{ states }, [from, to]] = [run, timeline.range];
    return states.filter((state, at) => state.mjd <= to && (states[at + 1]?.mjd ?? run.span[1]) >= from);
  };
  const panel = (host, look, name, first, last) => {
    const { log, text } = METRICS[name];
    const unit = name === "signal_retained" ? 100 : 1;
    const [from, to] = timeline.range;
    const { states } = run;
    const shifts = weightShifts(run).slice(0, 10);
    const value = (record) => (record[name] == null ? null : unit * record[name]);
    const epochs = timeline.epochs.filter((epoch) => epoch[name] != null);
    const values = sorted([...statesShown(), ...epochs].map(value));
    const high = quantile(values, timeline.fullRange || unit === 100 ? 1 : 0.95);
    // The summary speaks of the worst epoch, so it is on the scale.
    const worst = name === "max_coupling" ? worstEpoch(epochs) : null;
    const top = unit === 100 ? Math.min(100, 1.15 * high) : Math.max(1.3 * high, 1.08 * (worst?.max_coupling ?? 0)) || 1;
    const range = log ? decades(values[0], high) : [0, top];
    const paint = (frame) => {
      const changes = run.changes.filter(({ mjd }) => mjd >= from && mjd <= to);
      paintChanges(frame, look, changes, first);
      for (const { epoch } of unit === 100 ? shifts : []) mark(frame.ctx, "ring", frame.X(epoch.end_mjd), frame.Y(100 * epoch.array_signal_retained), look.purple, 5);
      const size = dotSize(frame, epochs.length);
      epochs.forEach((epoch) => point(frame, middleOf(epoch), value(epoch), "dot", look.faint, size));
      trace(frame, ...frame.data, look.blue, true);
      for (const change of changes.filter((one) => one[name] != null && one[`${name}_before`] != null)) {
        const [before, after] = [change[`${name}_before`], change[name]].map((level) => frame.Y(unit * level));
        frame.ctx.fillStyle = changeColour(look, change);
        frame.ctx.fillRect(frame.X(change.mjd) - 1.25, before, 2.5, after - before);
      }
    };
    const describe = (mjd) => {
      const [epoch, state] = [run.epochNear(mjd), states.findLast((one) => one.mjd <= mjd)];
      const close = run.changes.filter((change) => Math.abs(change.mjd - mjd) < (4 * (to - from)) / look.width);
      const lines = [`Whole array: ${text(state?.[name])}`, `Observed in the epoch: ${text(epoch[name])}`];
      return [epochText(epoch), ...lines, causeText(run, close), epoch.weight_mover && moverText(epoch)];
    };
    const y = { range, log, label: `${METRICS[name].name}${unit === 100 ? " (%)" : ""}` };
    const data = [states.map((state) => state.mjd), states.map(value)];
    timeline.chart(host, look, { height: 135, first, last, y, data, paint, describe });
  };
  const draw = (host, look) => {
    const records = [...statesShown(), ...timeline.epochs];
    const names = Object.keys(METRICS).filter((name) => records.some((record) => record[name] != null));
    const most = records.reduce((count, { members }) => Math.max(count, members), 0);
    const cause = most < run.harmonics.length ? `the ${run.harmonics.length} harmonics need as many pulsars, and there ${most === 1 ? "is" : "are"} at most ${most}` : "the pulsars lie too nearly on one curve";
    if (most === 0) return nothing(host, "The array has no member here.");
    if (!names.includes("condition_number")) nothing(host, `K is singular here, so there is no condition number or signal retained: ${cause}.`);
    if (names.length === 0) return;
    legend(host, look, [
      ["line", look.blue, "Whole array"],
      ["dot", look.faint, "Pulsars observed in the epoch"],
      ["up", look.green, "Join"],
      ["down", look.orange, "Leave"],
      ...(weightShifts(run).length > 0 ? [["ring", look.purple, "Moved by a weight"]] : []),
    ]);
    names.forEach((name, place) => panel(host, look, name, place === 0, place === names.length - 1));
  };
  const rows = () => {
    const arrays = run.states.map((state) => ({ ...state, of: "array", pulsars: state.members }));
    const epochs = run.epochs.map((epoch) => ({ ...epoch, of: "epoch", mjd: middleOf(epoch) }));
    const changes = run.changes.map((change) => ({ ...change, of: change.change, pulsars: change.members }));
    const names = Object.keys(METRICS);
    return columnsOf([...arrays, ...epochs, ...changes], ["of", "mjd", "pulsars", ...names, "pulsar", ...names.map((name) => `${name}_before`)]);
  };
  return timeline.figure({
    id: "drift",
    title: "Conditioning, coupling and signal retained",
    caption:
      "An ideal array has a condition number of 1, no coupling of clock or ephemeris errors with the quadrupole, " +
      "and all of the quadrupole's power left after cleaning. A thick upright bar is what a join or a leave did by itself. " +
      "Lines break where K is singular; small grey triangles are off the scale.",
    draw,
    rows,
  });
}

const changeColour = (look, { change }) => (change === "join" ? look.green : look.orange);

/** Of the epochs that have an answer, the first with the largest coupling. */
const worstEpoch = (epochs) =>
  epochs.filter((epoch) => hasModes(epoch) && epoch.max_coupling != null).reduce((worst, epoch) => (worst?.max_coupling >= epoch.max_coupling ? worst : epoch), null);

function paintChanges({ ctx, X, top, bottom, height, width }, look, changes, marked) {
  for (const { mjd, change } of changes) {
    const colour = changeColour(look, { change });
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

/** A run that an earlier version wrote lacks them. */
const hasEffects = (run) => run.changes.every((change) => "signal_retained_effect" in change);

/**
 * Each `change` with the `size` of its own effect on a metric, the largest first.
 *
 * One that makes K regular or singular is larger than any other. The array's founding, up to the end
 * of the first epoch at which K is regular, is left out, as its effects dwarf all later ones.
 */
function rankedChanges(run, name) {
  const founded = run.epochs.find((epoch) => epoch.array_condition_number != null)?.end_mjd ?? Infinity;
  const level = METRICS[name].log ? Math.log : (value) => value;
  const ranked = (hasEffects(run) ? run.changes : []).flatMap((change) => {
    const [before, after] = [change[`${name}_before`], change[name]];
    if (change.mjd < founded || (before ?? after) == null) return [];
    return [{ change, size: before == null || after == null ? Infinity : Math.abs(level(after) - level(before)) }];
  });
  return ranked.sort((one, other) => other.size - one.size || 0);
}

/** A difference of two shares, in points of a hundred. */
const points = (difference) => `${difference >= 0.0005 ? "+" : ""}${minus((+(100 * difference).toFixed(1)).toFixed(1))}`;

function changesTable(run) {
  let by = "signal_retained";
  const options = Object.entries(METRICS).map(([name, metric]) => [name, metric.name.toLowerCase()]).reverse();
  const rank = choice("Ranked by", options, (name) => {
    by = name;
    update();
  });
  const caption =
    "The whole array without each change and with it, at the same instant and with the same weights. " +
    `The joins that founded the array are left out, and so is any change past the first ${MOST_CHANGES}.`;
  const { card, show } = tableCard("changes", "The changes that mattered most", caption, [rank]);
  const step = ([name, { text, name: heading }]) => {
    const side = (value) => (value == null && name !== "max_coupling" ? "singular" : text(value));
    return [heading, (change) => `${side(change[`${name}_before`])} → ${side(change[name])}`];
  };
  const effect = (change) => change.signal_retained_effect;
  const columns = [
    ["Change", (change) => causeText(run, [change]), "words"],
    ["MJD", ({ mjd }) => mjd.toFixed(1)],
    ["Year", ({ mjd }) => yearOf(mjd).toFixed(2)],
    ["Members after", ({ members }) => members],
    ["Effect on signal retained (points)", (change) => (effect(change) == null ? null : points(effect(change))), "", effect],
    ...Object.entries(METRICS).reverse().map(step),
  ];
  const update = () => {
    const reason = hasEffects(run) ? "There is no change to rank since the array's founding." : "This run does not hold each change's own effect. Replay its inputs again to rank them.";
    show(columns, rankedChanges(run, by).slice(0, MOST_CHANGES).map(({ change }) => change), reason);
  };
  return { card, update };
}
