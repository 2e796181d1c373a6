// Pictures of the draws: the background, the spectra, the pulsars' red noise and the traces.

const summary = embedded("summary");
const pictures = embedded("pictures");
const { main, standard } = pictures;

const BINARY_GAMMA = 13 / 3;
const YEAR_S = YEAR_DAYS * 86400;
const LOG_A = "log₁₀A";

/** The most pulsars that a figure lists. */
const MOST_ROWS = 150;

const isDefended = summary.settings.clock !== "none" || summary.settings.ephemeris !== "none";
const MAIN_NAME = isDefended ? "With the defence" : "Standard analysis";

/** The analyses that a picture compares: their numbers, their names and their colours. */
const compared = (look) => [[main, MAIN_NAME, look.blue], [standard, "Standard analysis", look.orange]].filter(([fit]) => fit);

/** Their names, each with its one optimal statistic if that may be shown. */
const statistics = [[MAIN_NAME, main.snrs && (isDefended ? summary.optimal_statistic : summary.undefended)], ["Standard analysis", standard && summary.undefended]];

/** A smoothed density of `values`, at `count` places across all but their farthest few. */
function density(values, count = 48) {
  const rising = sorted(values);
  const [low, high] = [quantile(rising, 0.002), quantile(rising, 0.998)];
  const width = (high - low) / 30 || 1e-3;
  const xs = Array.from({ length: count }, (_, place) => low + ((high - low) * place) / (count - 1));
  // Mirroring at the ends keeps the density up where a prior cuts it off.
  const bell = (gap) => Math.exp(-0.5 * (gap / width) ** 2);
  const at = (x) => values.reduce((sum, value) => sum + bell(x - value) + bell(2 * low - x - value) + bell(2 * high - x - value), 0);
  return { xs, ys: xs.map((x) => at(x) / (values.length * width * Math.sqrt(2 * Math.PI))) };
}

/** The 5, 50 and 95 % points in words. */
const spanOf = (values, shown = signed) => [0.05, 0.5, 0.95].map((share) => shown(quantile(sorted(values), share))).join(" / ");

/** The segments of the outline that holds the densest `share` of the points. */
function contour(xs, ys, share) {
  const mean = (values) => values.reduce((sum, value) => sum + value, 0) / values.length;
  const [x0, y0] = [mean(xs), mean(ys)];
  const sx = Math.sqrt(mean(xs.map((x) => (x - x0) ** 2))) || 1;
  const slope = mean(xs.map((x, k) => (x - x0) * (ys[k] - y0))) / sx ** 2;
  const sy = Math.sqrt(mean(xs.map((x, k) => (ys[k] - y0 - slope * (x - x0)) ** 2))) || 1;
  // The cloud is smoothed where it is round, and turned back after.
  const [cells, reach] = [61, 4.5];
  const place = (cell) => ((2 * cell) / (cells - 1) - 1) * reach;
  const bells = (value) => Array.from({ length: cells }, (_, cell) => Math.exp(-0.5 * ((place(cell) - value) / 0.3) ** 2));
  const grid = Array.from({ length: cells }, () => new Float64Array(cells));
  const round = xs.map((x, k) => [(x - x0) / sx, (ys[k] - y0 - slope * (x - x0)) / sy]);
  for (const [u, v] of round) {
    const up = bells(v);
    bells(u).forEach((across, i) => across > 1e-3 && up.forEach((bell, j) => (grid[i][j] += across * bell)));
  }
  const cell = (value) => Math.max(0, Math.min(cells - 1, Math.round(((value / reach + 1) * (cells - 1)) / 2)));
  const level = quantile(sorted(round.map(([u, v]) => grid[cell(u)][cell(v)])), 1 - share);
  const segments = [];
  for (let i = 0; i + 1 < cells; i++) {
    for (let j = 0; j + 1 < cells; j++) {
      const corners = [[i, j], [i + 1, j], [i + 1, j + 1], [i, j + 1]];
      const crossings = corners.flatMap(([a, b], k) => {
        const [c, d] = corners[(k + 1) % 4];
        const part = (level - grid[a][b]) / (grid[c][d] - grid[a][b]);
        const [u, v] = [place(a + part * (c - a)), place(b + part * (d - b))];
        return grid[a][b] < level === grid[c][d] < level ? [] : [[x0 + u * sx, y0 + v * sy + slope * u * sx]];
      });
      for (let k = 0; k + 1 < crossings.length; k += 2) segments.push(crossings.slice(k, k + 2));
    }
  }
  return segments;
}

function amplitudeFigure() {
  const free = ["gw_gamma", "gw_log10_A"].filter((name) => summary.parameters[name]);
  const label = (name) => (name === "gw_gamma" ? "γ" : `${LOG_A} at 1/year`);
  const range = (fits, name) => {
    const rising = sorted(fits.flatMap(([fit]) => fit.draws[name]));
    const [[low, high], prior] = [padded(rising[0], rising.at(-1)), summary.priors[name]];
    return [Math.max(low, prior.low), Math.min(high, prior.high)];
  };
  const draw = (host, look) => {
    const fits = compared(look);
    if (free.length === 0) return nothing(host, "Neither an amplitude nor γ is sampled.");
    legend(host, look, fits.map(([, name, colour]) => ["line", colour, name]));
    const curves = free.length === 1 ? fits.map(([fit]) => density(fit.draws[free[0]])) : null;
    const both = (frame) => {
      const { ctx, X, Y } = frame;
      dashed(ctx, [X(BINARY_GAMMA), frame.top], [X(BINARY_GAMMA), frame.bottom], look.muted);
      tinted(ctx, look.blue, 0.25, () => main.draws.gw_gamma.forEach((x, k) => mark(ctx, "dot", X(x), Y(main.draws.gw_log10_A[k]), look.blue, 1)));
      for (const [fit, , colour] of fits.toReversed()) {
        fit.contours ??= [0.68, 0.95].flatMap((share) => contour(fit.draws.gw_gamma, fit.draws.gw_log10_A, share));
        fit.contours.forEach((ends) => trace(frame, ends.map(([x]) => x), ends.map(([, y]) => y), colour));
      }
    };
    const one = (frame) => curves.forEach(({ xs, ys }, k) => trace(frame, xs, ys, fits[k][2]));
    const y = curves ? { range: [0, 1.08 * Math.max(...curves.flatMap(({ ys }) => ys))], label: "Density" } : { range: range(fits, free[1]), label: label(free[1]) };
    const describe = () => free.map((name) => `${label(name)}: ${spanOf(main.draws[name])}`);
    chart(host, look, { height: 320, x: { range: range(fits, free[0]), size: 24, label: label(free[0]) }, y: { size: 52, ...y }, data: [[0], [0]], paint: curves ? one : both, describe });
  };
  return new Figure({
    id: "amplitude",
    title: free.length === 2 ? "The amplitude against γ" : "The background",
    caption: (summary.findings?.common_process === "limit" ? "Nothing is detected, so only the upper edge comes from the data. " : "") + (free.length === 2 ? "Each dot is a draw. The lines hold 68 and 95 % of them. Circular binaries give γ = 13/3, which is dashed." : "The posterior of the parameter that is not held fixed."),
    draw,
    rows: () => [[...free, "analysis"], ...compared(LIGHT).flatMap(([{ draws }, name]) => draws.log_likelihood.map((_, k) => [...free.map((key) => draws[key][k]), name]))],
  }).card;
}

/** Draws of log₁₀ρ at each frequency, for `gw`, `clock` or `ephemeris`. An error's ρ is in nanoseconds. */
function spectrumOf({ draws, spectrum }, part) {
  if (part === "gw") return spectrum;
  return pictures.frequencies_hz.map((_, k) => draws[`${part}_log10_rho_${k}`]?.map((log) => log + 9)).filter(Boolean);
}

function violinFigure(part, title, caption) {
  const spectra = [main, part === "gw" && standard].filter(Boolean).map((fit) => spectrumOf(fit, part));
  if (spectra[0].length === 0) return null;
  const shapes = spectra.map((spectrum) => spectrum.map((values) => density(values)));
  const inNs = (log) => `${number(10 ** log)} ns`;
  const nHz = spectra[0].map((_, k) => 1e9 * pictures.frequencies_hz[k]);
  const draw = (host, look) => {
    const fits = compared(look).slice(0, spectra.length);
    if (fits.length > 1) legend(host, look, fits.map(([, name, colour]) => ["block", colour, name]));
    const paint = ({ ctx, X, Y }) =>
      shapes.forEach((each, which) =>
        each.forEach(({ xs, ys }, k) => {
          const reach = (0.45 * (X(nHz[0]) - X(0))) / Math.max(...ys);
          const side = (sign) => xs.map((value, place) => [X(nHz[k]) + sign * reach * ys[place], Y(value)]);
          const [left, right] = shapes.length === 1 ? [-1, 1] : [[-1, 0], [0, 1]][which];
          polygon(ctx, [...side(left), ...side(right).reverse()], fits[which][2], 0.8);
        }),
      );
    const ends = sorted(shapes.flat().flatMap(({ xs }) => [xs[0], xs.at(-1)]));
    const describe = (x) => {
      const k = nearest(nHz, (value) => value, x);
      return [`${number(nHz[k])} nHz`, ...fits.map(([, name], which) => `${name}: ${spanOf(spectra[which][k], part === "gw" ? signed : inNs)}`)];
    };
    const x = { range: [0.3 * nHz[0], nHz.at(-1) + 0.7 * nHz[0]], size: 24, label: "Frequency (nHz)" };
    const scale = part === "gw" ? { label: "log₁₀ρ (s)" } : { label: "ρ (ns)", ticks: wholeTicks, text: (power) => decadeText(+`1e${power}`) };
    chart(host, look, { height: part === "gw" ? 320 : 220, x, y: { range: padded(ends[0], ends.at(-1)), size: 48, ...scale }, data: [nHz, nHz], paint, describe });
  };
  const ofFit = (spectrum, which) =>
    spectrum.flatMap((values, k) => {
      const points = [0.05, 0.5, 0.95].map((share) => quantile(sorted(values), share));
      return shapes[which][k].xs.map((log, at) => [nHz[k] / 1e9, ...points, compared(LIGHT)[which][1], log, shapes[which][k].ys[at]]);
    });
  const rows = () => [["frequency_hz", "q05", "q50", "q95", "analysis", part === "gw" ? "log10_rho_s" : "log10_rho_ns", "density"], ...spectra.flatMap(ofFit)];
  return new Figure({ id: `${part}-spectrum`, title, caption, draw, rows }).card;
}

/** That of the pulsar at this place. */
function redNoise(at) {
  const pulsar = summary.pulsars[at];
  const fixed = (name) => ({ q05: summary.priors[name].low, q50: summary.priors[name].low, q95: summary.priors[name].low });
  const of = (end) => summary.parameters[`${pulsar}_red_noise_${end}`] ?? fixed(`${pulsar}_red_noise_${end}`);
  return { pulsar, finding: summary.findings.red_noise[at], log10_A: of("log10_A"), gamma: of("gamma") };
}

function redNoiseFigure() {
  const isLimit = (row) => row.finding === "limit";
  const rows = summary.pulsars.map((_, at) => redNoise(at)).sort((a, b) => isLimit(a) - isLimit(b) || b.log10_A.q95 - a.log10_A.q95);
  const prior = (row, end) => summary.priors[`${row.pulsar}_red_noise_${end}`];
  const figure = (end, title, label, caption) => {
    const shown = rows.slice(0, MOST_ROWS);
    const draw = (host, look) => {
      const kinds = { found: [look.blue, "Measured"], assumed: [look.purple, "Required by its prior"], limit: [look.faint, "Only a limit"] };
      legend(host, look, Object.entries(kinds).filter(([kind]) => rows.some((row) => row.finding === kind)).map(([kind, entry]) => [kind === "limit" ? "line" : "dot", ...entry]));
      const paint = ({ ctx, X, Y }) =>
        shown.forEach((row, at) => {
          const [{ q05, q50, q95 }, middle, [colour]] = [row[end], Y(shown.length - at - 0.5), kinds[row.finding]];
          const start = isLimit(row) && end === "log10_A" ? prior(row, end).low : q05;
          tinted(ctx, colour, 1, () => ctx.fillRect(X(start), middle - 1, X(q95) - X(start), 2));
          if (!isLimit(row)) mark(ctx, "dot", X(q50), middle, colour, 3);
        });
      const ends = sorted(shown.flatMap((row) => [prior(row, end).low, prior(row, end).high]));
      chart(host, look, {
        height: Math.max(60, 13 * shown.length),
        x: { range: padded(ends[0], ends.at(-1)), size: 24, label },
        y: rowAxis(shown.map(({ pulsar }) => pulsar)),
        data: [[0], [0]],
        paint,
        describe: (_, up) => {
          const row = shown[Math.floor(shown.length - up)];
          return row && [row.pulsar, isLimit(row) ? `${LOG_A} < ${signed(row.log10_A.q95)}` : `${label}: ${[row[end].q05, row[end].q50, row[end].q95].map((value) => signed(value)).join(" / ")}`];
        },
      });
    };
    const table = () => [["pulsar", "q05", "q50", "q95", "finding"], ...rows.map((row) => [row.pulsar, row[end].q05, row[end].q50, row[end].q95, row.finding])];
    const more = rows.length > shown.length ? ` The first ${shown.length} are shown.` : "";
    return new Figure({ id: `red-${end}`, title, caption: caption + more, draw, rows: table }).card;
  };
  const amplitudes = figure("log10_A", "Red noise: its amplitude", LOG_A, "The 5, 50 and 95 % points of red noise that is measured; and for the rest, all that lies under the 95 % limit.");
  return el("div", { className: "pair" }, amplitudes, figure("gamma", "Red noise: its spectral index", "γ", "Where the amplitude is only a limit, γ is mostly its prior."));
}

function tracesFigure() {
  const names = Object.keys(main.draws).filter((name) => summary.parameters[name]);
  const shown = [...names.filter((name) => !name.includes("_log10_rho_") || name.startsWith("gw_")), "log_likelihood"];
  const { chains } = summary.sampler;
  const length = main.draws.log_likelihood.length / chains;
  const xs = Array.from({ length }, (_, place) => ((place + 0.5) * summary.sampler.draws) / length);
  const draw = (host, look) => {
    const colours = [look.blue, look.orange, look.green, look.muted];
    shown.forEach((name, panel) => {
      const [values, known] = [main.draws[name], summary.parameters[name]];
      const rising = sorted(values);
      legend(host, look, [["none", look.paper, known ? `${name}: R̂ ${known.r_hat?.toFixed(3) ?? NO_VALUE}, ${number(known.ess)} effective draws` : "ln L"]]);
      const paint = ({ ctx, X, Y }) =>
        tinted(ctx, look.ink, 0.7, () => values.forEach((value, k) => mark(ctx, "dot", X(xs[k % length]), Y(value), colours[Math.floor(k / length) % 4], 1)));
      const x = { range: [0, summary.sampler.draws], ...(panel + 1 === shown.length ? { size: 24, label: "Draw" } : {}) };
      chart(host, look, { height: 72, x, y: { range: padded(rising[0], rising.at(-1)), size: 60 }, data: [[0], [0]], paint });
    });
  };
  const rows = () => [["chain", ...shown], ...main.draws.log_likelihood.map((_, k) => [Math.floor(k / length), ...shown.map((name) => main.draws[name][k])])];
  const caption = "After warm-up, with a colour for each chain. They should be an even mixture. Of the red noise, the parameter with the worst R̂ is shown.";
  return new Figure({ id: "traces", title: "Traces", caption, draw, rows }).card;
}
