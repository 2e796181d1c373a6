// The views of a run, laid out.

/** Fills the page, with `extras` under the summary, and gives a function that shows `run` as it then is. */
function showRun(run, extras) {
  const timeline = new Timeline(run);
  const [summary, settings] = [el("div", { id: "summary", className: "summary" }), el("div")];
  const [changes, epoch, series] = [changesTable(run), epochSection(run, timeline), seriesSection(run, timeline)];
  const [steps, weights] = [stepsSection(run, timeline), weightsTable(run)];
  const views = el(
    "div",
    {},
    timeline.toolbar,
    steps.node,
    el("h2", {}, "The array over its life"),
    membershipFigure(run, timeline).card,
    driftFigure(run, timeline).card,
    changes.card,
    weights.card,
    el("h2", {}, "One epoch"),
    ...epoch.nodes,
    el("h2", {}, "The residuals, split by their pattern on the sky"),
    ...series.nodes,
    settings,
  );
  document.querySelector("main").append(summary, ...extras.filter(Boolean), views);
  return () => {
    summary.replaceChildren(...summarise(run).map((sentence) => el("p", {}, sentence)));
    views.hidden = !run.span;
    if (!run.span) return;
    settings.replaceChildren(settingsLine(run.settings));
    [steps, changes, weights, epoch, series].forEach((view) => view.update());
    timeline.refresh();
  };
}
