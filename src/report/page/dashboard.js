// The dashboard: the report's views, fed by the server, with its sources and alerts.

const LINK_TEXT = { live: "Live", reconnecting: "Reconnecting…", locked: "Needs a token" };

const utc = (time) => (time ? `${new Date(time).toISOString().slice(0, 19).replace("T", " ")}` : null);
const days = (mjd) => mjd?.toFixed(2);

function statusSection() {
  const sources = tableCard("sources", "Sources", "An epoch closes once the watermark of every active source has passed its end.");
  const alerts = tableCard("alerts", "Alerts", "The latest, newest first.");
  const line = el("p", { id: "watermark", className: "muted" });
  const faults = tableCard("faults", "Faults", "What is stuck. The records shown may be behind.");
  const update = (status) => {
    faults.card.hidden = status.faults.length === 0;
    const faultColumns = [
      ["Part", ({ part }) => part.replaceAll("_", " "), "words"],
      ["Cause", ({ error }) => error, "prose"],
      ["Remedy", ({ help }) => help, "prose"],
    ];
    faults.show(faultColumns, status.faults, "None.");
    const parts = [
      `${counted(status.events, "event")} stored`,
      status.watermark_mjd != null && `watermark at ${dated(status.watermark_mjd)}`,
      status.closed_before_mjd != null && `epochs closed before ${dated(status.closed_before_mjd)}`,
    ];
    line.textContent = `${parts.filter(Boolean).join("; ")}.`;
    const sourceColumns = [
      ["Source", ({ source }) => source || "(unnamed)", "words"],
      ["State", ({ idle, retired }) => (retired ? "retired" : idle ? "idle" : "active"), "words"],
      ["Events", ({ events }) => events.toLocaleString("en")],
      ["Newest TOA (MJD)", (source) => days(source.newest_mjd)],
      ["Watermark (MJD)", (source) => days(source.watermark_mjd)],
      ["Last heard (UTC)", (source) => utc(source.last_seen)],
    ];
    sources.show(sourceColumns, status.sources, "None yet. Post events to v1/events.");
    const alertColumns = [
      ["Raised (UTC)", ({ time }) => utc(time), "words"],
      ["Kind", ({ kind }) => kind.replaceAll("_", " "), "words"],
      ["MJD", ({ mjd }) => days(mjd), "words"],
      ["Message", ({ message }) => message, "prose"],
    ];
    alerts.show(alertColumns, status.alerts, "None.");
  };
  return { nodes: [faults.card, line, sources.card, alerts.card], update };
}

/** Asks for the server's token in the page, and resolves to it. */
function askToken(refused) {
  // A header can carry only visible ASCII.
  const input = el("input", { type: "password", required: true, pattern: "\\s*[ -~]+\\s*", autocomplete: "off" });
  const prompt = refused ? "The server refused that token. Token " : "This server needs its token ";
  const form = el("form", { id: "token", className: "card row" }, el("label", {}, prompt), input, el("button", {}, "Connect"));
  input.ariaLabel = "Token";
  document.querySelector("main").prepend(form);
  input.focus();
  return new Promise((resolve) => {
    form.onsubmit = (event) => {
      event.preventDefault();
      form.remove();
      resolve(input.value.trim());
    };
  });
}

(() => {
  const link = el("span", { id: "link", className: "link", role: "status" }, "Connecting…");
  document.getElementById("title").append("The array now", link);
  const [run, status] = [new Run(), statusSection()];
  const panel = el("div", { hidden: true }, ...status.nodes);
  const showViews = showRun(run, [panel]);
  let [timer, recordsMoved, restMs] = [null, true, 250];
  const show = () => {
    const started = performance.now();
    timer = null;
    panel.hidden = false;
    status.update(feed.status);
    if (!recordsMoved) return;
    recordsMoved = false;
    run.settings = feed.status.settings;
    run.set(feed.records);
    showViews();
    // A long run is redrawn less often, so that the page stays free for its reader.
    restMs = 250 + run.epochs.length / 2 + 5 * (performance.now() - started);
  };
  const onchange = (moved) => {
    recordsMoved ||= moved;
    timer ??= setTimeout(show, restMs);
  };
  const feed = new Feed(run, onchange, (state) => {
    link.textContent = LINK_TEXT[state];
    link.classList.toggle("live", state === "live");
  });
  showViews();
  document.getElementById("summary").replaceChildren();
  feed.follow(askToken);
})();
