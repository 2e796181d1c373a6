// The dashboard: the array's present state, and then the report's views, fed by the server.

/** A picture older than this is not called live. */
const STALE_MS = 5000;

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
    const token = sessionStorage.getItem(TOKEN_KEY) == null ? "" : " --token-file FILE";
    sources.show(sourceColumns, status.sources, `None yet. Send some: ptamodes send FILE --to ${serverUrl()} --source NAME${token}`);
    const alertColumns = [
      ["Raised (UTC)", ({ time }) => utc(time), "words"],
      ["Kind", ({ kind }) => kind.replaceAll("_", " "), "words"],
      ["MJD", ({ mjd }) => days(mjd), "words"],
      ["Message", ({ message }) => message, "prose"],
    ];
    alerts.show(alertColumns, status.alerts, "None.");
  };
  return { faults: faults.card, nodes: [line, sources.card, alerts.card], update };
}

/** Asks for the server's token in the page, and resolves to it. */
function askToken(refusals) {
  // A header can carry only visible ASCII.
  const input = el("input", { type: "password", required: true, pattern: "\\s*[ -~]+\\s*", autocomplete: "off" });
  const prompt = refusals > 0 ? `The server refused that token (${counted(refusals, "time")}). Token ` : "This server needs its token ";
  const form = el("form", { id: "token", className: "card row" }, el("label", { role: "alert", className: refusals > 0 ? "refused" : "" }, prompt), input, el("button", {}, "Connect"));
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

/** The heading's few words on the page's state, and a sentence if the reader must be warned. */
function linkState({ picture, trouble, outdated, heard }) {
  const age = picture ? `What is shown is from ${utc(picture.asked)} UTC.` : "";
  const told = ({ message, help }) => `${capital(message)}.${help ? ` Remedy: ${help}.` : ""}`;
  if (trouble?.status === 401) return ["Needs a token", age];
  if (trouble instanceof Refusal) return ["Server fault", `${told(trouble)} ${age}`];
  if (trouble) return ["Reconnecting…", `The server cannot be reached. ${age}`];
  if (!picture || outdated || Date.now() - picture.asked > STALE_MS) {
    if (Date.now() - heard > STALE_MS - POLL_MS) return ["No answer", `The server is not answering. ${age}`];
    return [picture || outdated ? "Catching up…" : "Connecting…", age];
  }
  const { faults, analysis } = picture.status;
  if (faults.length > 0) return ["Fault", told({ message: faults[0].error, help: faults[0].help })];
  if (analysis.position == null || analysis.state === "current") return ["Live"];
  if (analysis.error) return ["Analysis failed", `The analysis shown is from ${utc(analysis.computed)} UTC.`];
  return ["Analysis updating"];
}

(() => {
  const link = el("span", { id: "link", className: "link", role: "status" });
  const banner = el("p", { id: "banner", hidden: true });
  document.getElementById("title").append("The array now", link);
  document.body.append(banner);
  const [run, refitted, status, title] = [new Run(), new Run(), statusSection(), document.title];
  const present = presentSection(refitted, (route) => feed.blob(route));
  const leak = el("p", { id: "leak", className: "notes", hidden: true }, "These residuals have been fitted, so the modes below, cleaned epoch by epoch, keep part of any clock or ephemeris error. Use the refitted series.");
  const panels = [el("div", { hidden: true }, status.faults, ...present.nodes, el("h2", {}, "Epoch by epoch"), leak), el("div", { hidden: true }, ...status.nodes)];
  document.querySelector("main").append(panels[0]);
  const showViews = showRun(run, [panels[1]]);
  const showLink = () => {
    const [words, warning] = linkState(feed);
    if (link.textContent !== words) link.textContent = words;
    link.classList.toggle("live", words === "Live");
    document.title = words === "Live" ? title : `${words} · ${title}`;
    banner.hidden = !warning;
    const text = `${words.replace("…", "")}. ${warning ?? ""}`;
    if (banner.textContent !== text) banner.textContent = text;
  };
  const show = (before) => {
    const [{ picture }, started] = [feed, performance.now()];
    panels.forEach((panel) => (panel.hidden = false));
    leak.hidden = !picture.status.epochs_leak;
    status.update(picture.status);
    present.update(picture, before);
    const hasMoved = picture.records !== before?.records;
    if (hasMoved) {
      run.settings = picture.status.settings;
      run.set(picture.records);
      showViews();
    }
    showLink();
    // A long run is redrawn less often, so that the page stays free for its reader.
    return hasMoved ? run.epochs.length / 2 + 5 * (performance.now() - started) : 0;
  };
  const feed = new Feed(run, refitted, show);
  showViews();
  document.getElementById("summary").replaceChildren();
  showLink();
  setInterval(showLink, 250);
  document.addEventListener("visibilitychange", showLink);
  feed.follow(askToken);
})();
