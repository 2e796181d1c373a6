// The array's present state: the server's analysis, when it was made, and its files.

const utc = (time) => (time ? `${new Date(time).toISOString().slice(0, 19).replace("T", " ")}` : null);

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
  const [low, middle, high] = ["_q05", "", "_q95"].map((end) => signed(evidence[`log10_A${end}`]));
  const amplitude = evidence.common_process === "limit" ? `no detection, log₁₀A < ${high} at 95\u00a0% and ` : `log₁₀A = ${middle} (${low} to ${high} at 90\u00a0%) and `;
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

/** `run` is to hold the refitted epochs. `fetchFile(route)` resolves to a file of the server's. */
function presentSection(run, fetchFile) {
  let [evidence, shown] = [[], {}];
  const timeline = new Timeline(run);
  const amplitude = amplitudeOverTime(() => evidence, "amplitude");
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
