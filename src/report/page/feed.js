// A server's records and status, kept current.

const POLL_MS = 2000;
/** Far longer than the server's keep-alives are apart. */
const SILENCE_MS = 60_000;
const TOKEN_KEY = "ptamodes-token";

class Unauthorised extends Error {}

const pause = (ms) => new Promise((resume) => setTimeout(resume, ms));

/** `onchange()` is called as records or the status change, and `onlink(state)` as the connection does. */
class Feed {
  status = null;
  /** By key, in the order in which their latest revisions came. */
  #closed = new Map();
  #open = [];
  /** The id of the last record received. */
  #lastId = 0;
  /** The state of the log at which the open records were fetched. */
  #openAt = "";
  /** Whether the server has been away, and so may have come back with another store. */
  #lost = false;

  constructor(run, onchange, onlink) {
    Object.assign(this, { run, onchange, onlink });
  }

  get records() {
    return [...this.#closed.values(), ...this.#open.filter((record) => !this.#closed.has(record.key))];
  }

  /** Follows the server for ever. `askToken()` resolves to the token that the reader gives. */
  async follow(askToken) {
    for (let failures = 0; ; failures++) {
      const link = new AbortController();
      try {
        await this.#connect(link.signal);
        failures = 0;
        await Promise.race([this.#listen(link), this.#poll(link.signal)]);
      } catch (error) {
        if (error instanceof Unauthorised) {
          link.abort();
          this.onlink("locked");
          sessionStorage.setItem(TOKEN_KEY, await askToken(sessionStorage.getItem(TOKEN_KEY) != null));
          continue;
        }
      }
      link.abort();
      this.onlink("reconnecting");
      await pause(Math.min(5000, 500 * 2 ** failures));
    }
  }

  async #get(path, signal) {
    const token = sessionStorage.getItem(TOKEN_KEY);
    const headers = token ? { Authorization: `Bearer ${token}` } : {};
    // A proxy may serve the page at /pta as well as at /pta/.
    const response = await fetch(`${location.pathname.replace(/\/?$/, "/")}v1/${path}`, { headers, signal, cache: "no-store" });
    if (response.status === 401) throw new Unauthorised();
    if (!response.ok) throw new Error(`${path} answered ${response.status}`);
    return response;
  }

  async #json(path, signal) {
    return (await this.#get(path, AbortSignal.any([signal, AbortSignal.timeout(SILENCE_MS)]))).json();
  }

  async #connect(signal) {
    const lost = this.#lost;
    this.#lost = true;
    const status = await this.#json("status", signal);
    this.#lost = false;
    const changed = JSON.stringify(status.settings) !== JSON.stringify(this.status?.settings);
    if (lost || changed || status.started !== this.status.started) this.#forget();
    this.status = status;
    this.onlink("live");
  }

  #forget() {
    [this.#closed, this.#open, this.#lastId, this.#openAt] = [new Map(), [], 0, ""];
  }

  async #listen(link) {
    const response = await this.#get(this.#lastId > 0 ? `records?after=${this.#lastId}` : "records", link.signal);
    const reader = response.body.pipeThrough(new TextDecoderStream()).getReader();
    for (let rest = ""; ; ) {
      const watchdog = setTimeout(() => link.abort(), SILENCE_MS);
      const { value, done } = await reader.read().finally(() => clearTimeout(watchdog));
      if (done) return;
      const events = (rest + value.replaceAll("\r", "")).split("\n\n");
      rest = events.pop();
      events.forEach((event) => this.#take(event.split("\n")));
    }
  }

  #take(lines) {
    const field = (name) => lines.filter((line) => line.startsWith(`${name}:`)).map((line) => line.slice(name.length + 1));
    if (field("data").length === 0) return;
    const record = JSON.parse(field("data").join("\n"));
    if (record.type === "reset") this.#forget();
    this.#lastId = +(field("id")[0] ?? this.#lastId);
    // Alerts are read from the status, which holds the latest.
    if (record.type !== "epoch" && record.type !== "array") return;
    this.#closed.delete(record.key);
    if (!record.withdrawn) this.#closed.set(record.key, this.run.condense(record));
    this.onchange(true);
  }

  async #poll(signal) {
    while (!signal.aborted) {
      const { events, sequence, changes, closed_before_mjd: closed } = this.status;
      const moved = this.#openAt !== `${events} ${sequence} ${changes}`;
      if (moved) {
        const query = `provisional=true${closed == null ? "" : `&from_mjd=${closed}`}`;
        const lists = await Promise.all(["epochs", "array"].map((route) => this.#json(`${route}?${query}`, signal)));
        this.#open = lists.flat().filter((record) => record.provisional).map((record) => this.run.condense(record));
        this.#openAt = `${events} ${sequence} ${changes}`;
      }
      this.onchange(moved);
      await pause(POLL_MS);
      this.status = await this.#json("status", signal);
    }
  }
}
