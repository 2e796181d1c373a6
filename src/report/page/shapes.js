// Shapes that the pages of posteriors share.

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
