// A server's records, status and analysis, kept current.
//
// It polls, since a browser has only six connections to a server for all its tabs, and a stream would keep one.

const POLL_MS = 1000;
/** A request that has brought nothing for this long is given up. */
const SILENCE_MS = 30_000;
const TOKEN_KEY = "ptamodes-token";

/** An answer other than 200, with the server's cause and remedy if it gave them. */
class Refusal extends Error {
  constructor(status, { error, help }) {
    super(error ?? `the answer was ${status}`);
    Object.assign(this, { status, help });
  }
}

const pause = (ms) => new Promise((resume) => setTimeout(resume, ms));

/** A proxy may serve the page at /pta as well as at /pta/. */
const serverUrl = () => location.origin + location.pathname.replace(/\/$/, "");

/** The rows of a CSV of numbers, as objects. */
function numberRows(text) {
  const [names, ...rows] = text.trim().split("\n").map((line) => line.split(","));
  return rows.map((row) => Object.fromEntries(names.map((name, at) => [name, row[at] === "" ? null : +row[at]])));
}

/** Its `picture` is only ever replaced by a whole one, and `onpicture(before)` then gives how long to rest. */
class Feed {
  /** `{status, records, refit, evidence}`, and `asked`: the time at which it was true. */
  picture = null;
  /** Why the last attempt at one failed. */
  trouble = null;
  /** Whether the picture is of a server that has since started again. */
  outdated = false;
  /** When bytes last came. */
  heard = Date.now();

  constructor(run, refitted, onpicture) {
    Object.assign(this, { run, refitted, onpicture });
  }

  /** Follows the server for ever. `askToken(refusals)` resolves to the token that the reader gives. */
  async follow(askToken) {
    for (let refusals = 0; ; ) {
      const [asked, before] = [Date.now(), this.picture];
      try {
        this.picture = { ...(await this.#next()), asked };
        [this.trouble, this.outdated, refusals] = [null, false, 0];
      } catch (error) {
        this.trouble = error;
        if (error.status !== 401) await pause(POLL_MS);
        else sessionStorage.setItem(TOKEN_KEY, await askToken(sessionStorage.getItem(TOKEN_KEY) == null ? 0 : ++refusals));
        continue;
      }
      const restMs = this.onpicture(before);
      await pause(Math.max(restMs, POLL_MS - (Date.now() - asked)));
    }
  }

  /** Shows `take` each piece of the answer to a route. */
  async read(route, take) {
    const [token, link] = [sessionStorage.getItem(TOKEN_KEY), new AbortController()];
    const watched = (promise) => {
      const watchdog = setTimeout(() => link.abort(), SILENCE_MS);
      return promise.finally(() => clearTimeout(watchdog));
    };
    const headers = token ? { Authorization: `Bearer ${token}` } : {};
    const response = await watched(fetch(`${serverUrl()}/v1/${route}`, { headers, signal: link.signal, cache: "no-store" }));
    if (!response.ok) throw new Refusal(response.status, await watched(response.json()).catch(() => ({})));
    for (const reader = response.body.getReader(); ; ) {
      const { value, done } = await watched(reader.read());
      this.heard = Date.now();
      if (done) return;
      take(value);
    }
  }

  async blob(route) {
    const pieces = [];
    await this.read(route, (piece) => pieces.push(piece));
    return new Blob(pieces);
  }

  async #json(route) {
    return JSON.parse(await (await this.blob(route)).text());
  }

  async #next() {
    const status = await this.#json("status");
    // A server that has started again may have another store.
    const last = this.picture?.status.started === status.started ? this.picture : null;
    this.outdated = last == null;
    if (this.outdated) this.trouble = null;
    const differs = (part) => last == null || part(last.status) !== part(status);
    const next = { ...last, status };
    if (differs(({ events, sequence, changes }) => `${events} ${sequence} ${changes}`)) Object.assign(next, await this.#records(last, status));
    const made = (product) => (one) => one.analysis.products?.[product]?.computed;
    if (differs(made("refit"))) next.refit = made("refit")(status) ? await this.#refit() : null;
    if (differs(made("posterior"))) next.evidence = made("posterior")(status) ? await this.#json("evidence") : [];
    return next;
  }

  async #refit() {
    const epochs = (await this.#json("refit/epochs")).map((record) => this.refitted.condense(record));
    return { epochs, fitted: numberRows(await (await this.blob("refit.csv")).text()) };
  }

  /** The closed records by key, the id of the last, and all `records` with the open ones. */
  async #records(last, { closed_before_mjd: openFrom }) {
    let [closed, lastId, rest, isWhole] = [new Map(last?.closed), last?.lastId ?? 0, "", false];
    const take = (lines) => {
      isWhole = lines.includes(": caught up");
      const field = (name) => lines.filter((line) => line.startsWith(`${name}:`)).map((line) => line.slice(name.length + 1));
      if (field("data").length === 0) return;
      const record = JSON.parse(field("data").join("\n"));
      lastId = +field("id")[0];
      if (record.type === "reset") closed.clear();
      // Alerts and analyses are read from the status, which holds the latest.
      if (record.type !== "epoch" && record.type !== "array") return;
      closed.delete(record.key);
      if (!record.withdrawn) closed.set(record.key, this.run.condense(record));
    };
    const decoder = new TextDecoder();
    await this.read(`records?wait=false&after=${lastId}`, (piece) => {
      const events = (rest + decoder.decode(piece, { stream: true }).replaceAll("\r", "")).split("\n\n");
      rest = events.pop();
      events.forEach((event) => take(event.split("\n")));
    });
    if (!isWhole) throw new Error("the records were cut off");
    // Those that have closed meanwhile come too.
    const query = `provisional=true${openFrom == null ? "" : `&from_mjd=${openFrom}`}`;
    const lists = await Promise.all(["epochs", "array"].map((route) => this.#json(`${route}?${query}`)));
    const open = lists.flat().map((record) => this.run.condense(record));
    const keys = new Set(open.map(({ key }) => key));
    return { closed, lastId, records: [...[...closed.values()].filter(({ key }) => !keys.has(key)), ...open] };
  }
}
