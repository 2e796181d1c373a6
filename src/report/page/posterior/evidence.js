// Pictures of the evidence: the pairs, the S/N, and the fitted errors.

function hellingsDowns(degrees) {
  const x = (1 - Math.cos((degrees * Math.PI) / 180)) / 2;
  return x <= 0 ? 0.5 : 0.5 + 1.5 * x * (Math.log(x) - 1 / 6);
}

/** A chart of binned correlations beside the curve. Each of `sets` is its bins, its name and its colour. */
function angleChart(host, look, sets) {
  const angles = Array.from({ length: 91 }, (_, place) => 2 * place);
  const ends = sorted([-0.3, 0.6, ...sets.flatMap(([bins]) => bins.flatMap((bin) => [bin.correlation - bin.error, bin.correlation + bin.error]))]);
  const paint = (frame) => {
    const { ctx, X, Y } = frame;
    dashed(ctx, [X(0), Y(0)], [X(180), Y(0)], look.muted);
    trace(frame, angles, angles.map(hellingsDowns), look.ink);
    sets.forEach(([bins, , colour], which) =>
      bins.forEach(({ angle_deg, correlation, error }) =>
        errorBar(frame, X(angle_deg) + 5 * (which - (sets.length - 1) / 2), [correlation - error, correlation, correlation + error], colour),
      ),
    );
  };
  const describe = (angle) => {
    const closest = sets.map(([bins]) => bins[nearest(bins, (bin) => bin.angle_deg, angle)]);
    const figures = closest.map((bin, which) => bin && `${sets[which][1]}: ${number(bin.correlation)} ± ${number(bin.error)}`);
    return [`${counted(closest[0].pairs, "pair")} near ${closest[0].angle_deg.toFixed(0)}°`, ...figures];
  };
  const x = { range: [0, 180], size: 24, label: "Angle between the pulsars (°)", ticks: () => [0, 30, 60, 90, 120, 150, 180] };
  chart(host, look, { height: 300, x, y: { range: padded(ends[0], ends.at(-1)), size: 48, label: "Correlation" }, data: [[0], [0]], paint, describe });
}

function pairsFigure() {
  const draw = (host, look) => {
    const sets = compared(look).map(([fit, ...style]) => [fit.bins.filter((bin) => bin.error != null), ...style]);
    if (sets[0][0].length === 0) return nothing(host, "No pair of pulsars is measured.");
    legend(host, look, [["line", look.ink, "Hellings-Downs"], ...sets.map(([, name, colour]) => ["dot", colour, name])]);
    angleChart(host, look, sets);
  };
  const names = ["pairs", "angle_deg", "correlation", "error", "hellings_downs"];
  const rows = () => [["analysis", ...names], ...compared(LIGHT).flatMap(([fit, name]) => fit.bins.map((bin) => [name, ...names.map((key) => bin[key])]))];
  const caption =
    "Cross power over the common process's own, in bins of equal count. The bars are 1σ if nothing is correlated." +
    (standard ? " The defence takes some of a true background's curve with the errors." : "");
  return new Figure({ id: "pairs", title: "The pairs against the Hellings-Downs curve", caption, draw, rows }).card;
}

function snrFigure() {
  const means = statistics.map(([, statistic]) => statistic?.snr);
  const draw = (host, look) => {
    const fits = compared(look).filter(([fit]) => fit.null);
    if (!main.null) return nothing(host, "There is no S/N.");
    legend(host, look, fits.map(([, name, colour]) => ["block", colour, name]));
    const curve = (fit) => [0, 1].map((axis) => fit.null.map((pair) => pair[axis]));
    const all = sorted(fits.flatMap(([fit]) => fit.snrs));
    const range = [Math.min(-4, all[0] - 0.5), Math.max(7, 1.05 * all.at(-1))];
    const floor = 1e-6;
    const paint = (frame) => {
      const { ctx, X, Y, top, bottom } = frame;
      fits.forEach(([fit, , colour], which) => {
        const [snrs, step] = [fit.snrs.filter((snr) => snr != null), (range[1] - range[0]) / 40];
        for (let left = range[0]; left < range[1] && snrs.length > 1; left += step) {
          const share = snrs.filter((snr) => snr >= left && snr < left + step).length / (snrs.length * step);
          if (share > 0) tinted(ctx, colour, 0.4, () => ctx.fillRect(X(left), Y(share), X(left + step) - X(left) - 1, bottom - Y(share)));
        }
        tinted(ctx, colour, 1, () => ctx.fillRect(X(means[which]) - 1, top, 2, bottom - top));
      });
      fits.forEach(([fit, , colour]) => trace(frame, curve(fit)[0], curve(fit)[1].map((value) => (value > floor / 10 ? value : null)), colour));
    };
    const nearby = (fit, snr) => fit.null[nearest(fit.null, ([x]) => x, snr)][1];
    const describe = (snr) => [`S/N ${number(snr)}`, ...fits.map(([fit, name]) => snr < fit.null.at(-1)[0] && `${name}, with no correlation: ${number(nearby(fit, snr))}`)];
    chart(host, look, { height: 300, x: { range, size: 24, label: "S/N" }, y: { range: [floor, 10], log: true, size: 48, label: "Density" }, data: [[0], [1]], paint, describe });
  };
  const caption = main.draws
    ? "Each curve is the S/N with no correlation, which is no Gaussian. The upright line is the mean S/N found, and the bars show it from draw to draw. " +
      "The curve's tail past that line is the p of the mean S/N, the kind that is usually published. The mean p-value averages the tails of all the draws, and is the more cautious."
    : "Each curve is the S/N with no correlation, which is no Gaussian. The upright line is the S/N found, and the p-value is the curve's tail past it.";
  const ofFit = ([fit, name], which) => [...(fit.null ?? []).map((pair) => [...pair, name, "null"]), ...fit.snrs.map((snr) => [snr, null, name, "draw"]), [means[which], null, name, "mean"]];
  const rows = () => [["snr", "null_density", "analysis", "kind"], ...compared(LIGHT).flatMap(ofFit)];
  return new Figure({ id: "snr", title: "The S/N against its null distribution", caption, draw, rows }).card;
}

function errorsFigure() {
  const kinds = [["Clock (ns)", 1e9, "clock_s"], ...["x", "y", "z"].map((axis) => [`Ephemeris ${axis} (m)`, 1, `ephemeris_${axis}_m`])];
  const panels = kinds.map(([label, unit, column], which) => ({ label, unit, column, series: pictures.errors[which] })).filter(({ series }) => series);
  if (panels.length === 0) return null;
  const years = pictures.mjds.map(yearOf);
  const draw = (host, look) =>
    panels.forEach(({ label, unit, series }, panel) => {
      const edge = (sigmas) => series.map(([value, error]) => unit * (value + sigmas * error));
      const paint = (frame) => {
        const { ctx, X, Y, left, width } = frame;
        const along = (sigmas) => edge(sigmas).map((value, k) => [X(years[k]), Y(value)]);
        [1, 2].forEach((sigmas) => polygon(ctx, [...along(sigmas), ...along(-sigmas).reverse()], look.blue, 0.16));
        dashed(ctx, [left, Y(0)], [left + width, Y(0)], look.muted);
        trace(frame, years, edge(0), look.blue);
      };
      const describe = (year) => {
        const k = nearest(years, (value) => value, year);
        return [dated(pictures.mjds[k]), `${label}: ${number(unit * series[k][0])} ± ${number(unit * series[k][1])}`];
      };
      const x = { range: [years[0], years.at(-1)], text: String, ...(panel + 1 === panels.length ? { size: 24, label: "Year" } : {}) };
      chart(host, look, { height: 115, x, y: { range: padded(Math.min(...edge(-2)), Math.max(...edge(2))), size: 56, label }, data: [years, edge(0)], paint, describe });
    });
  const header = ["mjd", ...panels.flatMap(({ column }) => [column, column.replace(/_(.)$/, "_error_$1")])];
  const rows = () => [header, ...pictures.mjds.map((mjd, k) => [mjd, ...panels.flatMap(({ series }) => series[k])])];
  const caption =
    "With bands of 1σ and 2σ. The ephemeris's error is the barycentre's, on ecliptic axes: each metre of it is about a kilometre of Jupiter. " +
    "A quadratic and a drifting yearly sinusoid are taken out, since timing models absorb them.";
  return new Figure({ id: "errors", title: "The fitted errors", caption, draw, rows }).card;
}
