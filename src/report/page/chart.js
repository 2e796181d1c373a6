// One pair of axes. uPlot keeps the scales, the axes and the cursor; the caller paints the data.

/** About `count` round values from `low` to `high`. */
function roundTicks(low, high, count) {
  const rough = (high - low) / Math.max(1, count);
  const decade = 10 ** Math.floor(Math.log10(rough));
  const step = decade * [1, 2, 5, 10].find((factor) => factor * decade >= rough * 0.999);
  const first = Math.ceil(low / step);
  const length = Math.floor(high / step + 1e-9) - first + 1;
  return Array.from({ length }, (_, place) => +((first + place) * step).toPrecision(12));
}

/** Powers of ten, thinned to about `count`. */
function decadeTicks(low, high, count) {
  const [first, last] = [Math.ceil(Math.log10(low) - 1e-9), Math.floor(Math.log10(high) + 1e-9)];
  const stride = Math.max(1, Math.ceil((last - first) / count));
  const powers = Array.from({ length: last - first + 1 }, (_, place) => first + place);
  return powers.filter((power) => power % stride === 0).map((power) => +`1e${power}`);
}

const decadeText = (value) => (value >= 0.01 && value <= 1000 ? `${value}` : `10${superscript(Math.round(Math.log10(value)))}`);
const tickText = (value) => (value !== 0 && (Math.abs(value) >= 1e6 || Math.abs(value) < 1e-4) ? number(value) : minus(value));

/** The whole decades that hold `low` and `high`. */
function decades(low, high) {
  const first = Math.floor(Math.log10(low) + 1e-9);
  return [10 ** first, 10 ** Math.max(first + 1, Math.ceil(Math.log10(high) - 1e-9))];
}

/** From `low` to `high`, with a margin. */
function padded(low, high) {
  const margin = 0.07 * (high - low) || 0.5 * Math.abs(high) || 1;
  return [low - margin, high + margin];
}

/** uPlot's form of an axis: `{label, size, ticks, text, log, grid}`. With no size it is only a grid. */
function axis(look, side, length, spec) {
  const { label, size = 0, log = false, grid = true, text = log ? decadeText : tickText } = spec;
  const count = length / (side % 2 ? 30 : 85);
  const ticks = spec.ticks ?? (log ? decadeTicks : roundTicks);
  const k = look.scale;
  return {
    scale: side % 2 ? "y" : "x",
    side,
    size: size * k,
    gap: 3 * k,
    space: 1,
    label,
    labelSize: 18 * k,
    stroke: look.muted,
    font: `${(spec.fontSize ?? 12) * k}px ${FONT}`,
    labelFont: `${12 * k}px ${FONT}`,
    grid: { show: grid, stroke: look.grid, width: k },
    ticks: { show: size > 0 && grid !== null, stroke: look.faint, width: k, size: 4 * k },
    // One tick alone gives no scale.
    splits: (_chart, _axis, low, high) => ticks(low, high, ticks(low, high, count).length < 2 ? 2 * count : count),
    filter: (_chart, values) => values,
    values: (_chart, values) => values.map((value) => (size > 0 ? text(value) : "")),
  };
}

/**
 * Adds a chart of `data`, whose first column is x, with a plot area `height` high.
 *
 * `x` and `y` are axes with a `range`, and `top` is a second x axis. `paint` is given the context in CSS
 * pixels, the frame, and X and Y to place values. `describe(x, y)` gives a tooltip's lines.
 */
function chart(host, look, { height, x, y, top, data, paint, describe, onzoom }) {
  const k = look.scale;
  const room = (spec) => (spec ? (spec.size ?? 0) + (spec.label ? 18 : 0) : 0);
  const [above, below] = [top ? 0 : 7, x.size ? 0 : 7];
  const across = look.width - room(y);
  const axes = [axis(look, 2, across, x), axis(look, 3, height, y)];
  if (top) axes.push(axis(look, 0, across, { ...top, grid: false }));
  const scale = ({ range, log }) => ({ time: false, auto: false, range: () => range, min: range[0], max: range[1], distr: log ? 3 : 1 });
  const options = {
    width: look.width * k,
    height: (height + room(x) + room(top) + above + below) * k,
    padding: [above * k, 18 * k, below * k, 0],
    scales: { x: scale(x), y: scale(y) },
    axes,
    series: data.map(() => ({ paths: () => null, points: { show: false }, auto: false })),
    legend: { show: false },
    cursor: { y: false, x: !!onzoom, points: { show: false }, drag: { x: !!onzoom, dist: 6, setScale: false }, bind: { dblclick: () => null } },
    hooks: {
      draw: [(plot) => paintFrame(plot, look, paint)],
      setSelect: [(plot) => onzoom([0, plot.select.width].map((step) => plot.posToVal(plot.select.left + step, "x")))],
    },
  };
  const plot = new uPlot(options, data, host);
  look.charts.push(plot);
  if (describe) hover(plot.over, (left, down) => describe(plot.posToVal(left, "x"), plot.posToVal(down, "y")));
  return plot;
}

function paintFrame(plot, look, paint) {
  const { ctx } = plot;
  const ratio = uPlot.pxRatio * look.scale;
  const [left, top, width, height] = ["left", "top", "width", "height"].map((edge) => plot.bbox[edge] / ratio);
  const X = (value) => plot.valToPos(value, "x", true) / ratio;
  const Y = (value) => plot.valToPos(value, "y", true) / ratio;
  ctx.save();
  ctx.scale(ratio, ratio);
  Object.assign(ctx, { strokeStyle: look.faint, lineWidth: 1 });
  ctx.strokeRect(left - 0.5, top - 0.5, width + 1, height + 1);
  ctx.beginPath();
  ctx.rect(left, top, width, height);
  ctx.clip();
  paint({ ctx, X, Y, left, top, width, height, bottom: top + height, ratio, data: plot.data });
  ctx.restore();
}

/** Draws one value, or a triangle at the edge that it is past. */
function point({ ctx, X, Y, top, bottom }, x, y, shape, colour, size) {
  const down = Y(y);
  if (down < top - 0.5) mark(ctx, "up", X(x), top + 3, colour, 2.5);
  else if (down > bottom + 0.5) mark(ctx, "down", X(x), bottom - 3, colour, 2.5);
  else mark(ctx, shape, X(x), down, colour, size);
}

/** Joins the values that exist with a line, which breaks at those that do not. */
function trace({ ctx, X, Y }, xs, ys, colour, stepped = false) {
  Object.assign(ctx, { strokeStyle: colour, lineWidth: 1.8, lineJoin: "bevel" });
  ctx.beginPath();
  ys.forEach((y, place) => {
    const before = ys[place - 1];
    if (stepped && before != null) ctx.lineTo(X(xs[place]), Y(before));
    if (y != null) ctx[before == null ? "moveTo" : "lineTo"](X(xs[place]), Y(y));
  });
  ctx.stroke();
}

/** A chart of a few values, as dots on a line. */
function dotChart(host, look, { xs, ys, x, y, height, describe }) {
  const paint = (frame) => {
    trace(frame, xs, ys, look.blue);
    ys.forEach((value, place) => value != null && point(frame, xs[place], value, "dot", look.blue, xs.length > 40 ? 2 : 4));
  };
  const closest = (at) => describe(nearest(xs, (value) => value, at));
  return chart(host, look, { height, x, y: { size: 48, ...y }, data: [xs, ys], paint, describe: closest });
}

const wholeTicks = (low, high, count) => roundTicks(low, high, 2 * count).filter(Number.isInteger);
