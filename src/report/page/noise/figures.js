// Pictures of one pulsar's noise. `shown` is the pulsar: its row of the summary, with its details.

const summary = embedded("summary");
const pulsars = embedded("details").map((details, place) => ({ ...summary.pulsars[place], ...details }));
let shown = pulsars[0];

const YEAR_S = YEAR_DAYS * 86400;
const TERM_NAMES = { red_noise: "red noise", hf_noise: "fast noise", dm_gp: "DM noise", chrom_gp: "scattering", gp_sw: "solar wind", n_earth: "mean solar wind" };
const otherName = (term) => (term.startsWith("dmexp") ? `dip (${term})` : term.replace(/^basis_ecorr_(.*)/, (_, names) => `ECORR across ${names.split("+").join(", ")}`));
const termName = (term) => term.split(" or ").map((one) => TERM_NAMES[one] ?? otherName(one)).join(" or ");
/** Whether the data call for a term, alone or among others that can stand in for it. */
const isWanted = (term) => shown.present.some((names) => names.split(" or ").includes(term));
const backendName = (name) => name || "(no name)";
const bare = (key) => key.slice(shown.pulsar.length + 1);

/** As many colours as are wanted. Past the palette's own, hues go round by the golden angle. */
const colourAt = (look, place) => [look.blue, look.orange, look.green, look.purple, look.muted][place] ?? `hsl(${(place * 137.5) % 360} 55% 52%)`;

function yearAxis(isLast) {
  const { mjds } = shown.pictures;
  const margin = 0.01 * (mjds.at(-1) - mjds[0]) || 1;
  return { range: [yearOf(mjds[0] - margin), yearOf(mjds.at(-1) + margin)], text: String, ...(isLast ? { size: 24, label: "Year" } : {}) };
}

function residualsFigure() {
  const draw = (host, look) => {
    const { mjd, backend, backends, before_us, after_sigma } = shown.pictures;
    const marks = shown.outliers.length > 0 ? [["ring", look.ink, "Outlier"]] : [];
    legend(host, look, [...backends.map(({ name }, place) => ["dot", colourAt(look, place), backendName(name)]), ...marks]);
    const sizes = sorted(before_us.map(Math.abs));
    const panels = [
      [before_us, "Before (µs)", 1.3 * quantile(sizes, 0.99) || 1, []],
      [after_sigma, "After (σ)", Math.min(12, Math.max(5, ...shown.outliers.map(({ sigma }) => 1.1 * Math.abs(sigma)))), shown.outliers],
    ];
    panels.forEach(([values, label, reach, outliers], panel) => {
      const paint = (frame) => {
        values.forEach((value, k) => point(frame, yearOf(mjd[k]), value, "dot", colourAt(look, backend[k]), values.length > 600 ? 1.1 : 2));
        outliers.forEach((one) => point(frame, yearOf(one.mjd), Math.max(-0.97 * reach, Math.min(0.97 * reach, one.sigma)), "ring", look.ink, 6));
      };
      const describe = (x, y) => {
        const k = nearest(values.map((value, at) => Math.hypot((yearOf(mjd[at]) - x) * reach, value - y)), (distance) => distance, 0);
        return [backendName(backends[backend[k]].name), dated(mjd[k]), `${number(before_us[k])} µs before, ${number(after_sigma[k])}σ after`];
      };
      chart(host, look, { height: 170, x: yearAxis(panel === 1), y: { range: [-reach, reach], size: 48, label }, data: [[0], [0]], paint, describe });
    });
  };
  const rows = () => {
    const { mjd, backend, backends, before_us, after_sigma } = shown.pictures;
    return [["mjd", "backend", "before_us", "after_sigma"], ...mjd.map((day, k) => [day, backends[backend[k]].name, before_us[k], after_sigma[k]])];
  };
  const caption =
    "Before, only the timing model is fitted. After, every process, delay and ECORR is taken out too, and each TOA is over its rescaled error. " +
    "Of a long series, an even sample and every TOA past 4σ are drawn. A ring is at how far an outlier is from what the other TOAs predict.";
  return new Figure({ id: "residuals", title: "Residuals", caption, draw, rows });
}

function processesFigure() {
  const draw = (host, look) => {
    const { series, mjds } = shown.pictures;
    const years = mjds.map(yearOf);
    series.forEach(({ term, unit, mean, deviation }, panel) => {
      const colour = isWanted(term) ? colourAt(look, panel) : look.faint;
      const edge = (sign) => mean.map((value, k) => value + sign * (deviation?.[k] ?? 0));
      const ends = sorted([...edge(-1), ...edge(1)]);
      legend(host, look, [["line", colour, `${capital(termName(term))}${!shown.converged || shown.present.includes(term) ? "" : isWanted(term) ? ": perhaps" : ": not called for"}`]]);
      const paint = (frame) => {
        const side = (sign) => edge(sign).map((value, k) => [frame.X(years[k]), frame.Y(value)]);
        polygon(frame.ctx, [...side(1), ...side(-1).reverse()], colour, 0.25);
        trace(frame, years, mean, colour);
      };
      const describe = (x) => {
        const k = nearest(years, (year) => year, x);
        return [dated(mjds[k]), `${number(mean[k])}${deviation ? ` ± ${number(deviation[k])}` : ""} ${unit}`];
      };
      chart(host, look, { height: 84, x: yearAxis(panel + 1 === series.length), y: { range: padded(ends[0], ends.at(-1)), size: 48, label: unit }, data: [[0], [0]], paint, describe });
    });
  };
  const rows = () => {
    const { series, mjds } = shown.pictures;
    return [["mjd", ...series.flatMap(({ term }) => [term, `${term}_deviation`])], ...mjds.map((mjd, k) => [mjd, ...series.flatMap(({ mean, deviation }) => [mean[k], deviation?.[k]])])];
  };
  const caption = "The mean and one deviation either side, at 1400 MHz. Each delay's process is less a quadratic, which timing models absorb.";
  return new Figure({ id: "processes", title: "Each process over time", caption, draw, rows });
}

function spectrumFigure() {
  const spectra = () => shown.pictures.series.map((one, place) => ({ ...one, place })).filter((one) => one.density_s3);
  const draw = (host, look) => {
    const [each, white] = [spectra(), shown.pictures.white_s2];
    const isThere = ({ term }) => shown.present.includes(term);
    legend(host, look, [...each.map((one) => ["line", colourAt(look, one.place), `${capital(termName(one.term))}${isThere(one) ? "" : ": a limit"}`]), ["block", look.band, "White noise"]]);
    const nHz = sorted(each.flatMap((one) => one.frequency_hz)).map((hz) => 1e9 * hz);
    const top = Math.max(100 * white, ...each.map((one) => one.density_s3[2][0]));
    const range = decades(white / 1e3, top);
    const paint = (frame) => {
      const Y = (value) => frame.Y(Math.max(value, range[0] / 10));
      tinted(frame.ctx, look.band, 0.6, () => frame.ctx.fillRect(frame.left, Y(white), frame.width, frame.bottom - Y(white)));
      for (const one of each) {
        const [low, middle, high] = one.density_s3.map((values) => values.map((value, k) => [frame.X(1e9 * one.frequency_hz[k]), Y(value)]));
        if (isThere(one)) polygon(frame.ctx, [...low, ...high.toReversed()], colourAt(look, one.place), 0.25);
        frame.ctx.setLineDash(isThere(one) ? [] : [4, 4]);
        const line = isThere(one) ? middle : high;
        trace({ ctx: frame.ctx, X: (x) => x, Y: (y) => y }, line.map(([x]) => x), line.map(([, y]) => y), colourAt(look, one.place));
        frame.ctx.setLineDash([]);
      }
    };
    const x = { range: [0.8 * nHz[0], 1.25 * nHz.at(-1)], log: true, size: 24, label: "Frequency (nHz)" };
    chart(host, look, { height: 380, x, y: { range, log: true, size: 52, label: "Power spectral density (s³)" }, data: [[1], [1]], paint });
  };
  const rows = () => [["term", "frequency_hz", "q05", "q50", "q95"], ...spectra().flatMap((one) => one.frequency_hz.map((hz, k) => [one.term, hz, ...one.density_s3.map((values) => values[k])]))];
  const caption = "At 1400 MHz. A band holds 5 to 95 % of the posterior. For a process that the data could do without, the dashed line is the 95 % limit.";
  return new Figure({ id: "spectrum", title: "The spectrum", caption, draw, rows });
}

function posteriorsFigure() {
  const draw = (host, look) => {
    const across = Math.max(2, Math.floor(look.width / 190));
    const [width, height] = [look.width / across, 86];
    const ctx = surface(host, look, height * Math.ceil(shown.parameters.length / across));
    shown.parameters.forEach(({ name, diagnosis }, place) => {
      const { low, high, counts } = shown.pictures.histograms[place];
      const [left, top, inner] = [(place % across) * width + 8, Math.floor(place / across) * height, width - 16];
      const isSound = diagnosis.ess >= summary.fitting.ess && diagnosis.r_hat < 1.05;
      const label = bare(name).length > 34 ? `${bare(name).slice(0, 19)}…${bare(name).slice(-13)}` : bare(name);
      write(ctx, label, left, top + 9, isSound ? look.ink : look.orange, { align: "left", size: 11, most: inner });
      const [step, most] = [inner / counts.length, Math.max(...counts)];
      tinted(ctx, isSound ? look.blue : look.orange, 0.8, () => counts.forEach((count, bin) => ctx.fillRect(left + bin * step, top + 62, step - 0.5, (-42 * count) / most)));
      tinted(ctx, look.ink, 1, () => ctx.fillRect(left + (inner * (diagnosis.q50 - low)) / (high - low || 1), top + 18, 1, 44));
      const text = (value) => minus(value.toFixed(Math.max(0, Math.min(6, 1 - Math.floor(Math.log10(high - low || 1))))));
      write(ctx, text(low), left, top + 71, look.muted, { align: "left", size: 11 });
      write(ctx, text(high), left + inner, top + 71, look.muted, { align: "right", size: 11 });
    });
  };
  const rows = () => [["parameter", "q05", "q50", "q95", "ess", "r_hat"], ...shown.parameters.map(({ name, diagnosis: one }) => [name, one.q05, one.q50, one.q95, one.ess, one.r_hat])];
  const caption = "The line is the median. One that is flat down to its prior's bottom is only a limit, and an orange one has not converged.";
  return new Figure({ id: "posteriors", title: "The posteriors", caption, draw, rows });
}
