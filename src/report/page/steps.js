// Steps: when they came, who caused them, and the surprises that show it.

const stepKey = (step) => JSON.stringify([step.epoch, step.kind, step.name, step.source]);
const onsetOf = (step) => (step.after_mjd + step.before_mjd) / 2;
const stepText = (step) => `${capitalThe(step.message)}${step.provisional ? " (provisional)" : ""}`;
/** Names keep their own case. */
const capitalThe = (text) => text.replace(/^the (clock|ephemeris|DM) /, "The $1 ");
function culprit({ kind, name, source }) {
  if (kind === "dm") return `DM of ${name}`;
  return kind === "backend" && source ? `${name} at ${source}` : name || capital(kind);
}

/** Marks the steps on a plot over time, and with `labelled` names as many as have room. */
function paintSteps({ ctx, X, left, top, width, height }, look, steps, labelled = false) {
  const ends = [-Infinity, -Infinity];
  for (const step of steps) {
    const x = X(onsetOf(step));
    if (x < left || x > left + width) continue;
    Object.assign(ctx, { strokeStyle: look.purple, lineWidth: 1.5, font: `12px ${FONT}` });
    ctx.setLineDash(step.provisional ? [2, 3] : []);
    ctx.strokeRect(x, top - 2, 0, height + 4);
    ctx.setLineDash([]);
    const size = Math.min(200, ctx.measureText(culprit(step)).width);
    const from = x + 5 + size > left + width ? x - 5 - size : x + 5;
    const row = ends.findIndex((end) => end < from);
    if (!labelled || row < 0) continue;
    ends[row] = from + size + 6;
    write(ctx, culprit(step), from, top + 10 + 15 * row, look.purple, { align: "left", halo: look.paper, most: size });
  }
}

/** Draws a step's own size and error, in units of `unit` seconds. */
function paintSize(frame, look, step, unit) {
  const [x, value, error] = [onsetOf(step), step.step_s / unit, step.error_s / unit];
  frame.ctx.fillStyle = look.purple;
  frame.ctx.fillRect(frame.X(x) - 1.5, frame.Y(value + error), 3, frame.Y(value - error) - frame.Y(value + error));
  point(frame, x, value, "dot", look.purple, 4.5);
}

/** The steps within a few pixels of `mjd`, for a tooltip. */
function stepsNear(timeline, look, mjd) {
  const reach = (8 * (timeline.range[1] - timeline.range[0])) / look.width;
  return timeline.run.steps.filter((step) => Math.abs(onsetOf(step) - mjd) < reach).map(stepText);
}

function stepsTimeline(run, timeline) {
  const columns = ["clock_step_s", "clock_step_error_s"];
  const stepsShown = () => run.steps.filter((step) => onsetOf(step) >= timeline.range[0] && onsetOf(step) <= timeline.range[1]);
  const draw = (host, look) => {
    const { epochs } = timeline;
    const [values, errors] = columns.map((name) => epochs.map((epoch) => epoch[name]));
    if (values.every((value) => value == null)) return nothing(host, "No pulsar here has six earlier epochs to be predicted from.");
    const found = stepsShown();
    legend(host, look, [["dot", look.blue, "A clock step at the epoch's start, with 1σ error"], ...(found.length > 0 ? [["dot", look.purple, "A step found, at its size"]] : [])]);
    const ends = seriesRange(values, errors, timeline.fullRange);
    // The room above is for the steps' names.
    const sizes = found.flatMap((step) => [1.1 * (step.step_s - step.error_s), 1.35 * (step.step_s + step.error_s)]);
    const range = [Math.min(ends[0], ...sizes), Math.max(ends[1], ...sizes)];
    const unit = unitFor("s", Math.max(-range[0], range[1]));
    seriesPanel(host, look, timeline, epochs, { label: "Step", unit, range, values, errors, first: true, last: true, height: 170, ofSteps: true });
  };
  return timeline.figure({
    id: "steps",
    title: "Steps over time",
    caption:
      "Each pulsar is predicted from its own past. The blue points are the step that all of an epoch's surprises have in common, significant or not: " +
      "they show only part of one that comes in mid-epoch. A line is a step found, whatever its cause, and is dotted while its epoch is open or it rests on one observing day.",
    draw,
    rows: () => columnsOf([...timeline.epochs, ...stepsShown()], ["epoch", "start_mjd", ...columns, "kind", "name", "after_mjd", "before_mjd", "step_s", "error_s"]),
  });
}

function surprisesFigure(chosen, controls) {
  const draw = (host, look) => {
    const step = chosen();
    if (!step) return;
    const isTouched = (cell) => cell.expected_s != null;
    const isVector = step.kind === "ephemeris";
    const order = isVector ? (cell) => cell.expected_s : (cell) => cell.mjd;
    const shown = step.surprises.filter((cell) => !isVector || cell.mjd > onsetOf(step));
    const cells = shown.toSorted((one, other) => order(one) - order(other));
    const [size, unit] = unitFor("s", Math.abs(step.step_s));
    const xs = cells.map((cell) => order(cell) / (isVector ? size : 1));
    const [values, errors] = ["surprise_s", "error_s"].map((name) => cells.map((cell) => cell[name] / size));
    const level = step.step_s / size;
    // Cells too imprecise to say anything of this step do not set the scale.
    const telling = [...cells.keys()].filter((at) => errors[at] < Math.max(Math.abs(level), quantile(sorted(errors), 0.25)));
    const ends = [0, level, isVector ? -level : 0, ...telling.flatMap((at) => [values[at] - errors[at], values[at] + errors[at]])];
    const others = cells.some((cell) => !isTouched(cell));
    legend(host, look, [
      ["dot", look.orange, `Cells that it touches (${cells.filter(isTouched).length})`],
      ...(others ? [["ring", look.blue, `Other cells (${cells.filter((cell) => !isTouched(cell)).length})`]] : []),
      ["line", look.purple, "The step"],
      ...(isVector ? [] : [["block", look.band, "When it began"]]),
    ]);
    const x = { range: padded(xs[0], xs.at(-1)), size: 24, ...(isVector ? { label: `The step along the line to the pulsar (${unit})` } : { label: "MJD", text: String }) };
    const paint = (frame) => {
      const { ctx, X, Y, left, top, width, height } = frame;
      ctx.fillStyle = `${look.band}99`;
      if (!isVector) ctx.fillRect(X(step.after_mjd), top, X(step.before_mjd) - X(step.after_mjd), height);
      ctx.fillStyle = look.faint;
      ctx.fillRect(left, Y(0) - 0.5, width, 1);
      const onset = onsetOf(step);
      if (isVector) trace(frame, x.range, x.range, look.purple);
      else trace(frame, [Math.min(onset, x.range[0]), onset, Math.max(onset, x.range[1])], [0, level, level], look.purple, true);
      for (const at of [...cells.keys()].sort((one, other) => isTouched(cells[one]) - isTouched(cells[other]))) {
        const [shape, colour] = isTouched(cells[at]) ? ["dot", look.orange] : ["ring", look.blue];
        ctx.globalAlpha = telling.includes(at) ? 1 : 0.35;
        ctx.fillStyle = `${colour}90`;
        ctx.fillRect(X(xs[at]) - 0.5, Y(values[at] + errors[at]), 1, Y(values[at] - errors[at]) - Y(values[at] + errors[at]));
        point(frame, xs[at], values[at], shape, colour, 3.5);
      }
    };
    const y = { range: padded(Math.min(...ends), Math.max(...ends)), size: 48, label: `Surprise (${unit})` };
    const describe = (across, up) => {
      const distance = (at) => Math.hypot((xs[at] - across) / (x.range[1] - x.range[0]), (0.3 * (values[at] - up)) / (y.range[1] - y.range[0]));
      const at = nearest([...cells.keys()], distance, 0);
      const { pulsar, backend, source, mjd } = cells[at];
      return [[pulsar, backend, source].filter(Boolean).join(", "), dated(mjd), `${number(values[at])} ± ${number(errors[at])} ${unit}`];
    };
    chart(host, look, { height: 240, x, y, data: [xs, values, errors], paint, describe });
  };
  return new Figure({
    id: "surprises",
    title: "The surprises behind a step",
    controls,
    caption:
      "A cell here is the mean of one pulsar, source and backend over a tenth of an epoch, from the epoch before the step on. " +
      "Its surprise is that mean less the prediction. Faint cells are too imprecise to tell.",
    draw,
    rows: () => columnsOf(chosen()?.surprises ?? [], ["pulsar", "source", "backend", "mjd", "surprise_s", "error_s", "expected_s"]),
  });
}

function stepsSection(run, timeline) {
  /** The key of the step that the reader chose, or null for the latest. */
  let key = null;
  const chosen = () => run.steps.find((step) => stepKey(step) === key) ?? run.steps.at(-1);
  const picker = choice("Step", [], (value) => {
    key = value;
    redraw([surprises]);
  });
  const surprises = surprisesFigure(chosen, [picker]);
  const table = tableCard("step-list", "Steps found", "Newest first. A size's error allows for not knowing just when the step began.");
  const columns = [
    ["What", stepText, "prose"],
    ["Cause", ({ kind }) => kind, "words"],
    ["Began (MJD)", (step) => `${step.after_mjd.toFixed(1)} to ${step.before_mjd.toFixed(1)}`],
    ["Year", (step) => yearOf(onsetOf(step)).toFixed(2)],
    ["Epoch", ({ epoch }) => epoch],
    ["σ", ({ sigma }) => sigma.toFixed(1)],
  ];
  const node = el("div", {}, el("h2", {}, "Steps, and who caused them"), stepsTimeline(run, timeline).card, table.card, surprises.card);
  const update = () => {
    node.hidden = !run.watched;
    surprises.card.hidden = run.steps.length === 0;
    table.show(columns, run.steps.toReversed(), `None passes ${run.settings.step_sigma}σ.`);
    const options = run.steps.toReversed().map((step) => new Option(`${culprit(step).slice(0, 32)}, epoch ${step.epoch}`, stepKey(step)));
    const select = picker.lastChild;
    // Leaving an unchanged list alone keeps it open under the reader's pointer.
    if (`${options.map(({ value }) => value)}` !== `${[...select.options].map(({ value }) => value)}`) select.replaceChildren(...options);
    if (chosen()) select.value = stepKey(chosen());
    redraw([surprises]);
  };
  return { node, update };
}

function stepsSentence(run) {
  if (!run.watched || run.epochs.every((epoch) => epoch.clock_step_s == null)) return null;
  const last = run.steps.at(-1);
  const lead = run.steps.length > 1 ? `Of ${counted(run.steps.length, "step")} found, the latest: ` : "One step was found: ";
  const found = last ? `${lead}${last.message}${last.provisional ? " (provisional)" : ""}.` : "No clock, source, backend, pulsar or ephemeris was seen to step.";
  const wander = ["clock", "ephemeris"].flatMap((kind) => {
    const first = run.epochs.find((epoch) => epoch.wander?.includes(kind));
    return first ? [`The ${kind} was seen to wander, first by ${dated(first.end_mjd)}.`] : [];
  });
  const blind = run.epochs.filter((epoch) => epoch.blind);
  const gaps = blind.length > 0 ? [`After a gap the watch was blind for ${counted(blind.length, "epoch")}, from ${dated(blind[0].start_mjd)}.`] : [];
  return [found, ...wander, ...gaps].join(" ");
}
