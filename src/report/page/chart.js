// One pair of axes. On screen uPlot keeps the scales, the axes and the cursor; the caller paints the data.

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

/** A range that holds all of `values` that exist. */
const around = (values) => padded(sorted(values)[0], sorted(values).at(-1));

/** An axis `{range, label, size, ticks, text, log, grid, fontSize}` with its ticks' `values` and `texts`. With no size it is only a grid. */
function ticked(spec, count) {
  const { range, size = 0, log = false, grid = true, fontSize = 12, text = log ? decadeText : tickText } = spec;
  const ticks = spec.ticks ?? (log ? decadeTicks : roundTicks);
  // One tick alone gives no scale.
  const values = ticks(...range, ticks(...range, count).length < 2 ? 2 * count : count);
  return { ...spec, size, log, grid, fontSize, values, texts: values.map((value) => (size > 0 ? `${text(value)}` : "")) };
}

/** A y axis made wide enough for its ticks' texts, up to a share of the figure past which they are elided. */
function widened(look, y) {
  const texts = y.texts.map((text) => elided(look, text, 0.45 * look.width, y.fontSize));
  const widest = Math.max(0, ...texts.map((text) => textWidth(look, text, y.fontSize)));
  return { ...y, texts, size: y.size && Math.max(y.size, Math.ceil(widest) + (y.label ? 5 : 9)) };
}

const axisRoom = (axis) => (axis ? axis.size + (axis.label ? 18 : 0) : 0);

/** uPlot's form of an axis. */
function screenAxis(look, side, { label, size, grid, fontSize, values, texts }) {
  return {
    scale: side % 2 ? "y" : "x",
    side,
    size,
    gap: 3,
    space: 1,
    label,
    labelSize: 18,
    stroke: look.muted,
    font: `${fontSize}px ${FONT}`,
    labelFont: `12px ${FONT}`,
    grid: { show: grid, stroke: look.grid, width: 1 },
    ticks: { show: size > 0 && grid !== null, stroke: look.faint, width: 1, size: 4 },
    splits: () => values,
    filter: () => values,
    values: () => texts,
  };
}

/**
 * Adds a chart of `data`, whose first column is x, with a plot area `height` high. On screen it gives the uPlot.
 *
 * `x` and `y` are axes with a `range`, and `top` is a second x axis. `paint` is given the context in CSS
 * pixels, the frame, and X and Y to place values. `describe(x, y)` gives a tooltip's lines.
 */
function chart(host, look, { height, data, paint, describe, onzoom, ...specs }) {
  const y = widened(look, ticked(specs.y, height / 30));
  const count = (look.width - axisRoom(y)) / (look.sheet ? 65 : 85);
  const [x, top] = [ticked(specs.x, count), specs.top && ticked({ ...specs.top, range: specs.x.range, grid: false }, count)];
  if (look.sheet) return paperChart(look, { height, x, y, top, data, paint });
  const [above, below] = [top ? 0 : 7, x.size ? 0 : 7];
  const scale = ({ range, log }) => ({ time: false, auto: false, range: () => range, min: range[0], max: range[1], distr: log ? 3 : 1 });
  const options = {
    width: look.width,
    height: height + axisRoom(x) + axisRoom(top) + above + below,
    padding: [above, 18, below, 0],
    scales: { x: scale(x), y: scale(y) },
    axes: [screenAxis(look, 2, x), screenAxis(look, 3, y), ...(top ? [screenAxis(look, 0, top)] : [])],
    series: data.map(() => ({ paths: () => null, points: { show: false }, auto: false })),
    legend: { show: false },
    cursor: { y: false, x: !!onzoom, points: { show: false }, drag: { x: !!onzoom, dist: 6, setScale: false }, bind: { dblclick: () => null } },
    hooks: {
      draw: [(plot) => paintPlot(plot, look, paint)],
      setSelect: [(plot) => onzoom([0, plot.select.width].map((step) => plot.posToVal(plot.select.left + step, "x")))],
    },
  };
  const plot = new uPlot(options, data, host);
  look.charts.push(plot);
  if (describe) hover(plot.over, (left, down) => describe(plot.posToVal(left, "x"), plot.posToVal(down, "y")));
  return plot;
}

function paintPlot(plot, look, paint) {
  const [{ ctx, data }, ratio] = [plot, uPlot.pxRatio];
  const [left, top, width, height] = ["left", "top", "width", "height"].map((edge) => plot.bbox[edge] / ratio);
  const [X, Y] = ["x", "y"].map((scale) => (value) => plot.valToPos(value, scale, true) / ratio);
  ctx.save();
  ctx.scale(ratio, ratio);
  paintFrame({ ctx, X, Y, left, top, width, height, ratio, data }, look.faint, paint);
  ctx.restore();
}

/** Outlines a frame, and paints inside it. `ratio` is how many cells of a raster to give each CSS pixel. */
function paintFrame(frame, colour, paint) {
  const { ctx, left, top, width, height } = frame;
  Object.assign(ctx, { strokeStyle: colour, lineWidth: 1 });
  ctx.strokeRect(left - 0.5, top - 0.5, width + 1, height + 1);
  ctx.beginPath();
  ctx.rect(left, top, width, height);
  ctx.clip();
  paint({ ...frame, bottom: top + height });
}

/** The same chart on a sheet, where uPlot cannot draw. */
function paperChart(look, { height, x, y, top: upper, data, paint }) {
  const lines = (axis, room) => (axis?.label ? wrapped(look, axis.label, room) : []);
  const [across, up, over] = [lines(x, look.width - 4), lines(y, height + 14), lines(upper, look.width - 4)];
  const [left, top] = [y.size + 15 * up.length + 1, upper ? upper.size + 15 * over.length : 8];
  const [width, bottom] = [look.width - left - 12, top + height];
  const ctx = look.sheet.add(look.width, bottom + (x.size || 8) + 15 * across.length);
  const placer = ({ range, log }, start, length) => {
    const level = log ? Math.log : (value) => value;
    return (value) => start + (length * (level(log ? Math.max(value, 1e-300) : value) - level(range[0]))) / (level(range[1]) - level(range[0]));
  };
  const [X, Y] = [placer(x, left, width), placer(y, bottom, -height)];
  const bar = (colour, ...box) => Object.assign(ctx, { fillStyle: colour }).fillRect(...box);
  /** Writes a text centred on `at`, but wholly on the paper. */
  const centred = (text, at, down, size = 12) => {
    const half = textWidth(look, text, size) / 2 + 1;
    write(ctx, text, Math.max(half, Math.min(look.width - half, at)), down, look.ink, { size });
  };
  for (const [axis, edge, outwards] of [[x, bottom, 1], ...(upper ? [[upper, top, -1]] : [])]) {
    const pitch = Math.min(...axis.values.slice(1).map((value, at) => Math.abs(X(value) - X(axis.values[at]))));
    const stride = Math.max(1, Math.ceil((6 + Math.max(0, ...axis.texts.map((text) => textWidth(look, text, axis.fontSize)))) / pitch));
    axis.values.forEach((value, at) => {
      if (axis.grid) bar(look.grid, X(value) - 0.4, top, 0.8, height);
      if (axis.size > 0 && axis.grid !== null) bar(look.ink, X(value) - 0.4, edge, 0.8, 4 * outwards);
      if (axis.size > 0 && at % stride === 0) centred(axis.texts[at], X(value), edge + 13 * outwards, axis.fontSize);
    });
  }
  y.values.forEach((value, at) => {
    if (y.grid) bar(look.grid, left, Y(value) - 0.4, width, 0.8);
    if (y.size > 0 && y.grid !== null) bar(look.ink, left - 4, Y(value) - 0.4, 4, 0.8);
    if (y.size > 0) write(ctx, y.texts[at], left - 6, Y(value), look.ink, { align: "right", size: y.fontSize });
  });
  across.forEach((line, row) => centred(line, left + width / 2, bottom + x.size + 6 + 15 * row));
  over.forEach((line, row) => centred(line, left + width / 2, 8 + 15 * row));
  ctx.save();
  ctx.translate(0, top + height / 2);
  ctx.rotate(-Math.PI / 2);
  up.forEach((line, row) => write(ctx, line, 0, 8 + 15 * row, look.ink));
  ctx.restore();
  paintFrame({ ctx, X, Y, left, top, width, height, ratio: 2, data }, look.ink, paint);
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
