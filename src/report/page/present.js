// The array's present state: the server's analysis, when it was made, and its files.

const utc = (time) => (time ? `${new Date(time).toISOString().slice(0, 19).replace("T", " ")}` : null);
const signed = (value, digits) => (value == null ? NO_VALUE : minus(value.toFixed(digits)));

const DOWNLOADS = {
  modes: [["modes.npz", "Modes and covariances"]],
  statistics: [["statistics.npz", "Statistics"]],
  refit: [["refit/epochs.csv", "Refitted epochs"], ["refit.csv", "Clock and ephemeris"]],
  posterior: [["posterior/report.html", "Posterior's report"], ["posterior/draws.csv", "Draws"], ["evidence.csv", "Evidence over time"]],
};

function evidenceSentence({ evidence, products }) {
  if (!products.posterior) return "Start the server with --posterior for the amplitude and the evidence.";
  if (!evidence) return null;
  const data = `${counted(evidence.pulsars, "pulsar")}, up to ${dated(evidence.last_toa_mjd)}`;
  if (!evidence.trusted) return `The last posterior, of ${data}, is not to be trusted: see the warnings.`;
  const amplitude = `log₁₀A = ${signed(evidence.log10_A, 2)} (${signed(evidence.log10_A_q05, 2)} to ${signed(evidence.log10_A_q95, 2)} at 90\u00a0%) and `;
  const standard = evidence.undefended_snr == null ? "" : `; the standard analysis gives ${signed(evidence.undefended_snr, 1)}`;
  return `From ${data}, the posterior gives ${evidence.log10_A == null ? "" : amplitude}an S/N of ${signed(evidence.snr, 1)}${standard}.`;
}

function analysisSentence({ state, position, log_position: logPosition, computed, error, help }) {
  const lag = logPosition - position;
  const made = position == null ? "There is no analysis yet." : `Computed at ${utc(computed)} UTC${lag > 0 ? `, ${counted(lag, "change")} to the log ago` : ""}.`;
  const failure = error && `The last attempt failed. ${capital(error)}.${help ? ` Remedy: ${help}.` : ""}`;
  const next = { running: "An analysis is running.", waiting: logPosition > 0 && "The next starts once the log is quiet." }[state];
  return [made, failure, next].filter(Boolean).join(" ");
}

/** A figure of one point a posterior. Each of `series` is a column, its colour and its label; `ends` are the columns of the first's bar. */
function evidenceFigure(rows, spec, label, series, ends = []) {
  const draw = (host, look) => {
    const known = rows().filter((row) => series.some(([name]) => row[name] != null));
    if (known.length === 0) return nothing(host, "The posteriors so far have no such figure.");
    const doubted = known.some((row) => !row.trusted) ? [["ring", look.muted, "Not to be trusted"]] : [];
    legend(host, look, [...series.map(([, colour, text]) => ["dot", look[colour], text]), ...doubted]);
    const [times, names] = [known.map((row) => row.last_toa_mjd), [...series.map(([name]) => name), ...ends]];
    const span = (values) => padded(sorted(values)[0], sorted(values).at(-1));
    const paint = (frame) => {
      frame.ctx.fillStyle = `${look.blue}70`;
      for (const row of ends.length > 0 ? known : []) {
        const [low, high] = ends.map((name) => frame.Y(row[name]));
        frame.ctx.fillRect(frame.X(row.last_toa_mjd) - 1, high, 2, low - high);
      }
      for (const [name, colour] of series) {
        known.forEach((row) => row[name] != null && point(frame, row.last_toa_mjd, row[name], row.trusted ? "dot" : "ring", look[colour], 3));
      }
    };
    const describe = (mjd) => {
      const row = known.toReversed()[nearest(times.toReversed(), (time) => time, mjd)];
      const figures = series.map(([name, , text]) => `${text}: ${signed(row[name], 2)}`);
      return [`Up to ${dated(row.last_toa_mjd)}`, ...figures, `Computed at ${utc(row.computed)} UTC`, !row.trusted && "Not to be trusted"];
    };
    const x = { range: span([...times, times[0] - 30, times[0] + 30]), size: 24, label: "Last TOA (MJD)", text: String };
    const y = { range: span(known.flatMap((row) => names.map((name) => row[name]))), size: 48, label };
    chart(host, look, { height: 150, x, y, data: [times, ...names.map((name) => known.map((row) => row[name]))], paint, describe });
  };
  return new Figure({ ...spec, draw, rows: () => columnsOf(rows(), Object.keys(rows()[0] ?? {})) });
}

/** `run` is to hold the refitted epochs. `fetchFile(route)` resolves to a file of the server's. */
function presentSection(run, fetchFile) {
  let [evidence, shown] = [[], {}];
  const timeline = new Timeline(run);
  const amplitude = evidenceFigure(
    () => evidence,
    { id: "amplitude", title: "Amplitude over time", caption: "Each posterior's median, with a bar from 5 to 95 %." },
    "log₁₀A",
    [["log10_A", "blue", "Median"]],
    ["log10_A_q05", "log10_A_q95"],
  );
  const snr = evidenceFigure(
    () => evidence,
    { id: "evidence", title: "Evidence over time", caption: "The optimal statistic's S/N for Hellings-Downs correlations." },
    "S/N",
    [["snr", "blue", "This server's model"], ["undefended_snr", "orange", "Standard analysis"]],
  );
  const modes = seriesFigure(
    timeline,
    { id: "refitted", title: "Refitted clean modes", caption: "The first modes, after timing models and clock and ephemeris errors are fitted together." },
    () => Array.from({ length: Math.min(MODES_AT_ONCE, run.harmonics.length - run.nuisance) }, (_, at) => [`mode_${at + 1}`, "s", `Mode ${at + 1}`]),
  );
  const [words, warnings, files] = [el("div", { id: "analysis", className: "summary" }), el("div"), el("p", { id: "downloads", className: "row" })];
  const overTime = el("div", { className: "pair", hidden: true }, amplitude.card, snr.card);
  const series = el("div", { hidden: true }, timeline.toolbar, el("h2", {}, "The refitted series"), modes.card, fittedFigure(run, timeline).card);
  const link = ([route, text]) => {
    const name = route.replace("/", "-");
    // A plain link cannot carry a token.
    const onclick = (event) => {
      if (sessionStorage.getItem(TOKEN_KEY) == null) return;
      event.preventDefault();
      fetchFile(route).then((blob) => download(name, blob), (error) => (event.target.textContent = `${text} (failed: ${error.message})`));
    };
    return el("a", { href: `${serverUrl()}/v1/${route}`, download: name, onclick }, text);
  };
  /** Leaving what is unchanged alone keeps the reader's selection. */
  const fill = (node, key, content, children) => {
    if (shown[key] !== JSON.stringify(content)) node.replaceChildren(...children(content).filter(Boolean));
    shown[key] = JSON.stringify(content);
  };
  const update = (picture, before) => {
    const { analysis, settings } = picture.status;
    const sentences = analysis.state === "off" ? [] : [evidenceSentence(analysis), analysisSentence(analysis)];
    fill(words, "words", sentences.filter(Boolean), (all) => all.map((sentence) => el("p", {}, sentence)));
    fill(warnings, "warnings", analysis.warnings ?? [], (all) => [notes(all)]);
    const made = Object.keys(DOWNLOADS).filter((product) => analysis.products?.[product]?.computed);
    fill(files, "files", made, () => [made.length > 0 && "Download:", ...made.flatMap((product) => DOWNLOADS[product].map(link))]);
    if (picture.evidence !== before?.evidence) {
      ({ evidence } = picture);
      overTime.hidden = evidence.length === 0;
      redraw([amplitude, snr]);
    }
    if (picture.refit !== before?.refit) {
      Object.assign(run, { settings, fitted: picture.refit?.fitted });
      run.set(picture.refit?.epochs ?? []);
      series.hidden = !run.span;
      timeline.refresh();
    }
  };
  return { nodes: [words, warnings, files, overTime, series], update };
}
