// Rows of evidence, one for each posterior, as a server or `check` makes them.

/** A figure of one point a posterior. Each of `series` is a column, its colour and its label; `ends` are the columns of the first's bar. */
function evidenceFigure(rows, spec, label, series, ends = []) {
  const isLimit = (row) => ends.length > 0 && row.common_process === "limit";
  const draw = (host, look) => {
    const known = rows().filter((row) => series.some(([name]) => row[name] != null));
    if (known.length === 0) return nothing(host, "The posteriors so far have no such figure.");
    const marks = [known.some(isLimit) && ["down", look.blue, "95 % limit"], known.some((row) => !row.trusted) && ["ring", look.muted, "Not to be trusted"]];
    legend(host, look, [...series.map(([, colour, text]) => ["dot", look[colour], text]), ...marks.filter(Boolean)]);
    const [times, names] = [known.map((row) => row.last_toa_mjd), [...series.map(([name]) => name), ...ends]];
    const paint = (frame) =>
      known.forEach((row) => {
        const shape = !row.trusted ? "ring" : isLimit(row) ? "down" : "dot";
        if (isLimit(row)) return point(frame, row.last_toa_mjd, row[ends[1]], shape, look.blue);
        if (ends.length > 0) errorBar(frame, frame.X(row.last_toa_mjd), [row[ends[0]], null, row[ends[1]]], look.blue);
        series.forEach(([name, colour]) => row[name] != null && point(frame, row.last_toa_mjd, row[name], shape, look[colour], 3));
      });
    const describe = (mjd) => {
      const row = known.toReversed()[nearest(times.toReversed(), (time) => time, mjd)];
      const figures = isLimit(row) ? [`${label} < ${signed(row[ends[1]])}`] : series.map(([name, , text]) => `${text}: ${signed(row[name])}`);
      return [`Up to ${dated(row.last_toa_mjd)}`, ...figures, row.computed && `Computed at ${utc(row.computed)} UTC`, !row.trusted && "Not to be trusted"];
    };
    const x = { range: around([...times, times[0] - 30, times[0] + 30]), size: 24, label: "Last TOA (MJD)", text: String };
    const y = { range: around(known.flatMap((row) => (isLimit(row) ? [ends[1]] : names).map((name) => row[name]))), size: 48, label };
    chart(host, look, { height: 150, x, y, data: [times, ...names.map((name) => known.map((row) => row[name]))], paint, describe });
  };
  return new Figure({ ...spec, draw, rows: () => columnsOf(rows(), Object.keys(rows()[0] ?? {})) });
}

const amplitudeOverTime = (rows, id) =>
  evidenceFigure(rows, { id, title: "Amplitude over time", caption: "Each posterior's median, with a bar from 5 to 95 %." }, "log₁₀A", [["log10_A", "blue", "Median"]], ["log10_A_q05", "log10_A_q95"]);
