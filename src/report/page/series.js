// Values with error bars over time: the clean modes, the quadrupole, the clock and the ephemeris.

const UNITS = {
  s: [[1, "s"], [1e-3, "ms"], [1e-6, "µs"], [1e-9, "ns"]],
  m: [[1e3, "km"], [1, "m"]],
};

/** The size and the name of the unit in which to show values that reach this far. */
const unitFor = (base, reach) => UNITS[base].find(([size]) => reach >= 0.5 * size) ?? UNITS[base].at(-1);

const ERROR_SERIES = [["clock", "s", "Clock"], ...["x", "y", "z"].map((along) => [`ephemeris_${along}`, "m", `Ephemeris ${along}`])];
const seriesColumns = ([stem, unit]) => [`${stem}_${unit}`, `${stem}_error_${unit}`];

/** An epoch whose error is this many times the median does not set the scale. */
const WILD_ERROR = 4;
const MODES_AT_ONCE = 6;

/** A figure of a stack of series. `series()` gives each one's column stem, unit and label. */
function seriesFigure(timeline, spec, series) {
  const draw = (host, look) => {
    const { epochs } = timeline;
    if (!epochs.some(hasModes)) return nothing(host, "No epoch here has enough pulsars for an answer.");
    const entries = [
      [["dot", look.blue, "Value, with 1σ error"], () => true],
      [["ring", look.orange, "Ill-conditioned"], (epoch) => epoch.status === "ill_conditioned"],
      [["ring", look.muted, "Still open"], (epoch) => epoch.provisional && hasModes(epoch)],
      [["block", look.band, "No answer"], (epoch) => !hasModes(epoch)],
    ];
    entries.push([["line", look.purple, "Step found"], (epoch) => epoch.steps?.length > 0]);
    legend(host, look, entries.filter(([, applies]) => epochs.some(applies)).map(([item]) => item));
    const all = series().map((one) => {
      const [values, errors] = seriesColumns(one).map((name) => epochs.map((epoch) => epoch[name]));
      return { unit: one[1], label: one[2], values, errors, range: seriesRange(values, errors, timeline.fullRange) };
    });
    all.forEach((one, place) => {
      const reach = Math.min(...all.filter(({ unit }) => unit === one.unit).map(({ range }) => Math.max(-range[0], range[1])));
      const unit = unitFor(one.unit, reach);
      seriesPanel(host, look, timeline, epochs, { ...one, unit, first: place === 0, last: place === all.length - 1 });
    });
  };
  const rows = () => columnsOf(timeline.epochs, ["epoch", "start_mjd", "status", ...series().flatMap(seriesColumns)]);
  return timeline.figure({ ...spec, draw, rows });
}

function seriesRange(values, errors, full) {
  const tame = full ? Infinity : WILD_ERROR * quantile(sorted(errors), 0.5);
  let [low, high] = [0, 0];
  values.forEach((value, at) => {
    if (value != null && errors[at] <= tame) [low, high] = [Math.min(low, value - errors[at]), Math.max(high, value + errors[at])];
  });
  return padded(low, high);
}

function seriesPanel(host, look, timeline, epochs, { label, unit: [size, unit], range, first, last, height = 104, ofSteps = false, ...series }) {
  const [values, errors] = [series.values, series.errors].map((all) => all.map((value) => (value == null ? null : value / size)));
  const paint = (frame) => {
    const { ctx, X, Y, left, top, bottom, width, height } = frame;
    const radius = dotSize(frame, epochs.length);
    ctx.fillStyle = look.band;
    ctx.globalAlpha = 0.6;
    for (let at = 0; at < epochs.length; at++) {
      if (values[at] != null) continue;
      const from = X(epochs[at].start_mjd);
      while (at + 1 < epochs.length && values[at + 1] == null) at++;
      ctx.fillRect(from, top, X(epochs[at].end_mjd) - from, height);
    }
    ctx.fillStyle = look.faint;
    ctx.fillRect(left, Y(0) - 0.5, width, 1);
    // Steps are found pulsar by pulsar, whatever K is.
    const style = ({ status, provisional }) => (status !== "ok" && !ofSteps ? ["ring", look.orange] : provisional ? ["ring", look.muted] : ["dot", look.blue]);
    const known = [...values.keys()].filter((at) => values[at] != null);
    const clamped = (value) => Math.max(top, Math.min(bottom, Y(value)));
    ctx.globalAlpha = Math.max(0.12, Math.min(0.55, (0.4 * width) / epochs.length));
    for (const at of known) {
      const upper = clamped(values[at] + errors[at]);
      ctx.fillStyle = style(epochs[at])[1];
      ctx.fillRect(X(frame.data[0][at]) - 0.5, upper, 1, clamped(values[at] - errors[at]) - upper);
    }
    ctx.globalAlpha = 1;
    // A value stands for its whole epoch, whose middle may be out of sight.
    for (const at of known.filter((one) => X(epochs[one].end_mjd) - X(epochs[one].start_mjd) > 60)) {
      ctx.fillStyle = style(epochs[at])[1];
      ctx.fillRect(X(epochs[at].start_mjd) + 2, Y(values[at]) - 0.5, X(epochs[at].end_mjd) - X(epochs[at].start_mjd) - 4, 1);
    }
    for (const at of known) point(frame, frame.data[0][at], values[at], ...style(epochs[at]), radius);
    paintSteps(frame, look, timeline.run.steps, ofSteps);
    for (const step of ofSteps ? timeline.run.steps : []) paintSize(frame, look, step, size);
  };
  const describe = (mjd) => {
    const at = nearest(epochs, middleOf, mjd);
    return [epochText(epochs[at]), values[at] != null && `${label} = ${number(values[at])} ± ${number(errors[at])} ${unit}`, ...stepsNear(timeline, look, mjd)];
  };
  const y = { range: range.map((end) => end / size), label: `${label} (${unit})` };
  timeline.chart(host, look, { height, first, last, y, data: [epochs.map(middleOf), values, errors], paint, describe });
}

/** What `--refit` took out of the residuals, as lines in bands. */
function fittedFigure(run, timeline) {
  const panel = (host, look, one, first, last) => {
    const { fitted } = run;
    const times = fitted.map((row) => row.mjd);
    const [from, to] = timeline.range;
    const raw = seriesColumns(one).map((name) => fitted.map((row) => row[name]));
    // The line comes in from the points on either side of the span, which may hold none itself.
    const isShown = (_, at) => (times[at + 1] ?? Infinity) > from && (times[at - 1] ?? -Infinity) < to;
    const range = seriesRange(...raw.map((all) => all.filter(isShown)), timeline.fullRange);
    const [size, unit] = unitFor(one[1], Math.max(-range[0], range[1]));
    const [values, errors] = raw.map((all) => all.map((value) => value / size));
    const paint = (frame) => {
      const { ctx, X, Y, left, width } = frame;
      const edge = (sign) => times.map((mjd, at) => [X(mjd), Y(values[at] + sign * errors[at])]);
      ctx.beginPath();
      [...edge(1), ...edge(-1).reverse()].forEach((corner) => ctx.lineTo(...corner));
      ctx.fillStyle = `${look.blue}40`;
      ctx.fill();
      ctx.fillStyle = look.faint;
      ctx.fillRect(left, Y(0) - 0.5, width, 1);
      trace(frame, times, values, look.blue);
    };
    const describe = (mjd) => {
      const at = nearest(times, (time) => time, mjd);
      return [dated(times[at]), `${one[2]} = ${number(values[at])} ± ${number(errors[at])} ${unit}`];
    };
    const y = { range: range.map((end) => end / size), label: `${one[2]} (${unit})` };
    timeline.chart(host, look, { height: 104, first, last, y, data: [times, values, errors], paint, describe });
  };
  const draw = (host, look) => {
    const shown = ERROR_SERIES.filter((one) => run.fitted[0][seriesColumns(one)[0]] != null);
    if (shown.length === 0) return nothing(host, "No harmonic is removed, so none was fitted.");
    if (timeline.epochs.length === 0) return nothing(host, "The run has no epoch here.");
    legend(host, look, [["line", look.blue, "Fitted"], ["block", `${look.blue}40`, "1σ error"]]);
    shown.forEach((one, place) => panel(host, look, one, place === 0, place === shown.length - 1));
  };
  return timeline.figure({
    id: "fitted",
    title: "Fitted clock and ephemeris errors",
    caption: "What the refit took out of the residuals, less what timing models cannot tell: a quadratic, and a yearly sinusoid whose amplitude drifts.",
    draw,
    rows: () => columnsOf(run.fitted, Object.keys(run.fitted[0])),
  });
}

function seriesSection(run, timeline) {
  let from = 0;
  const count = () => run.harmonics.length - run.nuisance;
  const pager = choice("Modes", [], (value) => {
    from = +value;
    redraw([modes]);
  });
  const offScale = " A triangle at an edge is a value off the scale.";
  const modes = seriesFigure(
    timeline,
    { id: "modes", title: "Clean modes a′", controls: [pager], caption: `What is left once the nuisance harmonics are removed. A mode changes its meaning whenever the pulsars or their weights do.${offScale}` },
    () => Array.from({ length: Math.min(MODES_AT_ONCE, count() - from) }, (_, at) => [`mode_${from + at + 1}`, "s", `Mode ${from + at + 1}`]),
  );
  const quadrupole = seriesFigure(
    timeline,
    { id: "quadrupole", title: "Quadrupole a₂ₘ", caption: `From the joint fit of all harmonics. Unlike the clean modes, these keep their meaning as pulsars come and go.${offScale}` },
    () => ["m2", "m1", "0", "p1", "p2"].map((order, at) => [`a2_${order}`, "s", `a${harmonicName([2, at - 2])}`]),
  );
  const errors = seriesFigure(
    timeline,
    { id: "errors", title: "Clock and ephemeris errors", caption: `The monopole and the dipole of the same fit, the dipole as a shift of the barycentre along the ecliptic axes.${offScale}` },
    () => ERROR_SERIES,
  );
  const update = () => {
    const pages = Math.ceil(count() / MODES_AT_ONCE);
    pager.hidden = pages < 2;
    if (pager.lastChild.length === pages) return;
    const page = (_, at) => new Option(`${at * MODES_AT_ONCE + 1} to ${Math.min(count(), (at + 1) * MODES_AT_ONCE)}`, at * MODES_AT_ONCE);
    pager.lastChild.replaceChildren(...Array.from({ length: pages }, page));
    from = 0;
  };
  return { nodes: [modes.card, quadrupole.card, errors.card, ...(run.fitted?.length > 0 ? [fittedFigure(run, timeline).card] : [])], update };
}
