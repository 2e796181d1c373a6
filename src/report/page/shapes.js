// Shapes that the figures of posteriors share.

/** Paints with `colour` at this opacity. */
function tinted(ctx, colour, opacity, paint) {
  Object.assign(ctx, { fillStyle: colour, globalAlpha: opacity });
  paint();
  ctx.globalAlpha = 1;
}

/** A dashed line between two points on the canvas. */
function dashed(ctx, from, to, colour) {
  Object.assign(ctx, { strokeStyle: colour, lineWidth: 1 });
  ctx.setLineDash([4, 4]);
  ctx.beginPath();
  ctx.moveTo(...from);
  ctx.lineTo(...to);
  ctx.stroke();
  ctx.setLineDash([]);
}

/** Fills the shape with these corners. */
function polygon(ctx, corners, colour, opacity) {
  ctx.beginPath();
  corners.forEach((corner) => ctx.lineTo(...corner));
  tinted(ctx, colour, opacity, () => ctx.fill());
}

/** An upright bar from `low` to `high`, `x` pixels across, with a dot at any `middle`. */
function errorBar({ ctx, Y }, x, [low, middle, high], colour) {
  tinted(ctx, colour, 1, () => ctx.fillRect(x - 0.75, Y(high), 1.5, Y(low) - Y(high)));
  if (middle != null) mark(ctx, "dot", x, Y(middle), colour);
}

/** A y axis with a row for each of `names`, from the top. */
const rowAxis = (names) => ({ range: [0, names.length], size: 88, fontSize: 11, grid: null, ticks: () => names.map((_, at) => at + 0.5), text: (at) => names[names.length - at - 0.5] });
