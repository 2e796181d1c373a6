// Each pulsar's membership and observations over time.

/** The colours run from a share of 10 to this power, up to all of the weight. */
const LEAST_SHARE_POWER = -4;
const NAMED_ROWS = 90;

function membershipFigure(run, timeline) {
  const draw = (host, look) => {
    if (timeline.epochs.length === 0) return nothing(host, "The run has no epoch here.");
    const rows = run.pulsars.length;
    const named = rows <= NAMED_ROWS;
    const colours = ramp(look.sequential);
    const y = named
      ? { size: 88, fontSize: 11, grid: null, ticks: () => run.pulsars.map(({ row }) => rows - row - 0.5), text: (at) => run.pulsars[rows - at - 0.5].name }
      : { label: "Pulsars, in order of joining", grid: false, ticks: (...span) => roundTicks(...span).map((row) => rows - row), text: (at) => `${rows - at}` };
    legend(host, look, [["block", look.band, "Member, not observed"], ["block", rgb(colours(0.6)), "Observed"]]);
    timeline.chart(host, look, {
      height: named ? Math.max(40, rows * (rows > 50 ? 12 : 14)) : 560,
      y: { range: [0, Math.max(1, rows)], ...y },
      data: [run.epochs.map(middleOf), run.epochs.map((epoch) => epoch.pulsars)],
      paint: (frame) => paintMembers(frame, look, run, timeline.epochs, colours),
      describe: (mjd, at) => describeMember(run, run.pulsars[Math.floor(rows - at)], mjd),
    });
    const ticks = ["≤ 0.01", "0.1", "1", "10", "100"].map((text, step) => [step / -LEAST_SHARE_POWER, text]);
    colourBar(host, look, colours, ticks, "Share of the epoch's weight (%)");
  };
  const observations = (epoch) =>
    run.pulsarsOf(epoch).map(({ name, share }, at) => [epoch.epoch, epoch.start_mjd, name, epoch.sky.toas[at], +share.toPrecision(4)]);
  return timeline.figure({
    id: "membership",
    title: "Membership and observations",
    caption: "One row for each pulsar, in order of joining, and one cell for each epoch in which it was observed.",
    draw,
    rows: () => [["epoch", "start_mjd", "pulsar", "toas", "weight_share"], ...timeline.epochs.flatMap(observations)],
  });
}

function paintMembers({ ctx, X, left, top, width, height, ratio }, look, run, epochs, colours) {
  const rows = run.pulsars.length;
  if (rows === 0) return;
  const [pitch, gap] = [height / rows, rows <= NAMED_ROWS ? 1 : 0];
  ctx.fillStyle = look.band;
  for (const { row, spans } of run.pulsars) {
    for (const [from, to] of spans) {
      ctx.fillRect(X(from), top + row * pitch + gap, X(Math.min(to, run.span[1])) - X(from), pitch - 2 * gap);
    }
  }
  // Millions of cells are too many to draw one by one, so each pixel takes the largest share in it.
  const columns = Math.round(width * ratio);
  const shares = new Float32Array(columns * rows).fill(-1);
  const column = (mjd) => Math.max(0, Math.min(columns, Math.round((X(mjd) - left) * ratio)));
  for (const { start_mjd, end_mjd, sky } of epochs) {
    const first = Math.min(columns - 1, column(start_mjd));
    const end = Math.max(first + 1, column(end_mjd));
    for (let at = 0; at < sky.places.length; at++) {
      const start = run.rowOfPlace[sky.places[at]] * columns;
      for (let pixel = start + first; pixel < start + end; pixel++) {
        if (shares[pixel] < sky.shares[at]) shares[pixel] = sky.shares[at];
      }
    }
  }
  const image = raster(columns, rows, (set) => {
    for (let pixel = 0; pixel < shares.length; pixel++) {
      if (shares[pixel] >= 0) set(pixel, colours(1 - Math.log10(shares[pixel]) / LEAST_SHARE_POWER));
    }
  });
  ctx.imageSmoothingEnabled = pitch * ratio < 1;
  ctx.drawImage(image, left, top, width, height);
  ctx.fillStyle = look.paper;
  for (let row = 0; gap > 0 && row <= rows; row++) ctx.fillRect(left, top + row * pitch - gap, width, 2 * gap);
}

function describeMember(run, pulsar, mjd) {
  if (!pulsar) return null;
  const epoch = run.epochNear(mjd);
  const at = epoch.sky.places.findIndex((place) => run.rowOfPlace[place] === pulsar.row);
  const isMember = pulsar.spans.some(([from, to]) => from <= mjd && mjd < to);
  const unseen = isMember ? "A member, not observed" : "Not a member";
  const seen = () => `${counted(epoch.sky.toas[at], "TOA")}, ${percent(epoch.sky.shares[at])} of the weight`;
  return [pulsar.name, epochText(epoch), at < 0 ? unseen : seen()];
}
