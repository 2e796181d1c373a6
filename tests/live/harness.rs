//! A server in a process of its own, and events for it.

use std::collections::BTreeMap;
use std::fs::File;
use std::io::{BufRead, BufReader, Read};
use std::net::{Shutdown, TcpListener, TcpStream};
use std::path::PathBuf;
use std::process::{Child, Command};
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::{Duration, Instant};

use serde_json::{Value, json};

use crate::common::Scratch;

/// Polls until `found` gives a value. The limit only keeps a failure from hanging.
#[track_caller]
pub fn eventually<T>(mut found: impl FnMut() -> Option<T>) -> T {
    let began = Instant::now();
    loop {
        if let Some(value) = found() {
            return value;
        }
        assert!(began.elapsed() < Duration::from_secs(120), "it never happened");
        std::thread::sleep(Duration::from_millis(10));
    }
}

/// A process that is killed when dropped, with its standard error in a file.
pub struct Process {
    pub child: Child,
    log: PathBuf,
}

impl Process {
    pub fn spawn(scratch: &Scratch, mut command: Command) -> Self {
        static COUNT: AtomicUsize = AtomicUsize::new(0);
        let log = scratch.path(&format!("process-{}.log", COUNT.fetch_add(1, Ordering::Relaxed)));
        Self { child: command.stderr(File::create(&log).unwrap()).spawn().unwrap(), log }
    }

    pub fn log(&self) -> String {
        std::fs::read_to_string(&self.log).unwrap()
    }

    /// The rest of the line in which it logs `marker`.
    #[track_caller]
    pub fn awaits(&mut self, marker: &str) -> String {
        eventually(|| {
            let (ended, log) = (self.child.try_wait().unwrap(), self.log());
            let rest = log.split_once(marker).and_then(|(_, rest)| Some(rest.split_once('\n')?.0.to_owned()));
            assert!(rest.is_some() || ended.is_none(), "it ended before {marker:?}: {log}");
            rest
        })
    }

    pub fn signal(&self, name: &str) {
        Command::new("sh").args(["-c", &format!("kill -{name} {}", self.child.id())]).status().unwrap();
    }

    pub fn terminate(&mut self) -> Option<i32> {
        self.signal("TERM");
        self.child.wait().unwrap().code()
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        self.child.kill().and_then(|()| self.child.wait()).unwrap();
    }
}

pub struct Answer {
    pub status: u16,
    pub headers: ureq::http::HeaderMap,
    pub text: String,
}

impl Answer {
    pub fn json(&self) -> Value {
        serde_json::from_str(&self.text).unwrap_or_else(|_| panic!("not JSON: {}", self.text))
    }
}

pub fn agent() -> ureq::Agent {
    ureq::Agent::config_builder().http_status_as_error(false).proxy(None).build().into()
}

/// A GET, or a POST if there is a body.
pub fn request(url: &str, headers: &[(&str, &str)], body: Option<&[u8]>) -> Result<Answer, ureq::Error> {
    let builder = ureq::http::Request::builder().uri(url).method(if body.is_some() { "POST" } else { "GET" });
    let builder = headers.iter().fold(builder, |builder, (name, value)| builder.header(*name, *value));
    let (parts, mut body) = agent().run(builder.body(body.unwrap_or_default()).unwrap())?.into_parts();
    Ok(Answer {
        status: parts.status.as_u16(),
        headers: parts.headers,
        text: body.with_config().read_to_string()?,
    })
}

pub struct Server {
    pub process: Process,
    pub url: String,
}

impl Server {
    /// Serves `store.db` in `scratch`, unless `flags` name another. It analyses nothing unless they say when.
    pub fn start(scratch: &Scratch, flags: &[&str]) -> Self {
        let mut command = scratch.command(&["serve"]);
        for (flag, default) in
            [("--store", "store.db"), ("--listen", "127.0.0.1:0"), ("--analyse-after", "1d")]
        {
            command.args([flag, default].iter().filter(|_| !flags.contains(&flag)));
        }
        command.args(flags);
        Self::from_command(scratch, command)
    }

    /// Serves `store.db` after these commands of the shell, such as a `ulimit`.
    pub fn limited(scratch: &Scratch, commands: &str) -> Self {
        let mut shell = Command::new("sh");
        let script =
            format!("{commands}; exec \"$0\" serve --store store.db --listen 127.0.0.1:0 --no-analysis");
        shell.args(["-c", &script, env!("CARGO_BIN_EXE_ptamodes")]).current_dir(scratch.path(""));
        Self::from_command(scratch, shell)
    }

    pub fn from_command(scratch: &Scratch, command: Command) -> Self {
        let mut process = Process::spawn(scratch, command);
        Self { url: process.awaits("listening on "), process }
    }

    pub fn ask(&self, path: &str, headers: &[(&str, &str)], body: Option<&str>) -> Answer {
        request(&format!("{}{path}", self.url), headers, body.map(str::as_bytes)).unwrap()
    }

    #[track_caller]
    pub fn get(&self, path: &str) -> Answer {
        let answer = self.ask(path, &[], None);
        assert_eq!(answer.status, 200, "{path}: {}", answer.text);
        answer
    }

    pub fn status(&self) -> Value {
        self.get("/v1/status").json()
    }

    /// A result of the analysis, with its position.
    #[track_caller]
    pub fn download(&self, path: &str) -> (u64, Vec<u8>) {
        let (parts, mut body) = agent().get(format!("{}{path}", self.url)).call().unwrap().into_parts();
        let bytes = body.with_config().read_to_vec().unwrap();
        assert_eq!(parts.status, 200, "{path}: {}", String::from_utf8_lossy(&bytes));
        (parts.headers["ptamodes-position"].to_str().unwrap().parse().unwrap(), bytes)
    }

    /// Waits until the analysis has ended on the log as it is, which must be in `state`.
    #[track_caller]
    pub fn awaits_analysis(&self, state: &str) -> Value {
        let analysis = eventually(|| {
            std::thread::sleep(Duration::from_millis(40));
            Some(self.get("/v1/analysis").json())
                .filter(|now| now["state"] == "current" || now["state"] == "failed")
        });
        assert_eq!(analysis["state"], state, "{analysis}");
        analysis
    }

    pub fn records(&self, path: &str) -> Vec<Value> {
        serde_json::from_value(self.get(path).json()).unwrap()
    }

    /// What the status says of one source.
    pub fn source(&self, name: &str) -> Option<Value> {
        self.status()["sources"].as_array().unwrap().iter().find(|source| source["source"] == name).cloned()
    }

    pub fn has_alert(&self, kind: &str) -> bool {
        self.status()["alerts"].as_array().unwrap().iter().any(|alert| alert["kind"] == kind)
    }

    /// Waits for `/healthz` to give `status`, with `cause` in its answer.
    #[track_caller]
    pub fn awaits_health(&self, status: u16, cause: &str) {
        let ask = || self.ask("/healthz", &[], None);
        eventually(|| Some(ask()).filter(|answer| answer.status == status && answer.text.contains(cause)));
    }

    #[track_caller]
    pub fn awaits_events(&self, count: usize) {
        eventually(|| (self.status()["events"].as_u64().unwrap() >= count as u64).then_some(()));
    }

    /// The latest revisions of the closed records, by key.
    pub fn view(&self) -> BTreeMap<String, Value> {
        let mut view = BTreeMap::new();
        let records = ["/v1/epochs", "/v1/array"].into_iter().flat_map(|path| self.records(path));
        records.for_each(|record| follow_record(&mut view, record));
        view
    }

    /// The ids and data of the server-sent events after `last_id`.
    pub fn subscribe(&self, last_id: i64) -> impl Iterator<Item = (i64, Value)> + use<> {
        let request =
            agent().get(format!("{}/v1/records", self.url)).header("last-event-id", last_id.to_string());
        let body = request.call().unwrap().into_body().into_reader();
        let mut lines = BufReader::new(body).lines().map(Result::unwrap);
        std::iter::from_fn(move || {
            let mut field = |name: &str| lines.find_map(|line| line.strip_prefix(name).map(str::to_owned));
            Some((field("id: ")?.parse().unwrap(), serde_json::from_str(&field("data: ")?).unwrap()))
        })
    }

    pub fn try_post(&self, body: &str) -> Answer {
        self.ask("/v1/events", &[], Some(body))
    }

    #[track_caller]
    pub fn post(&self, events: &[Value]) -> Value {
        let answer = self.try_post(&lines(events));
        assert_eq!(answer.status, 200, "{}", answer.text);
        answer.json()
    }

    /// Its records with the open epochs', and those of the replay in the folder `run`, of each kind.
    fn beside_replay(&self, scratch: &Scratch) -> [[Vec<String>; 2]; 2] {
        let replayed = scratch.read("run/records.jsonl");
        [("epoch", "/v1/epochs"), ("array", "/v1/array")].map(|(kind, path)| {
            let expected =
                replayed.lines().filter(|line| line.starts_with(&format!("{{\"type\":\"{kind}\"")));
            let served = self.get(&format!("{path}?provisional=true&format=jsonl")).text;
            let served = served.lines().map(|line| format!("{}}}", line.rsplit_once(",\"key\":").unwrap().0));
            [served.collect(), expected.map(str::to_owned).collect()]
        })
    }

    #[track_caller]
    pub fn assert_equals_replay(&self, scratch: &Scratch) {
        for [served, expected] in self.beside_replay(scratch) {
            served.iter().zip(&expected).for_each(|(served, expected)| assert_eq!(served, expected));
            assert_eq!(served.len(), expected.len());
        }
    }

    #[track_caller]
    pub fn awaits_replay(&self, scratch: &Scratch) {
        eventually(|| {
            std::thread::sleep(Duration::from_millis(100));
            self.beside_replay(scratch).iter().all(|[served, expected]| served == expected).then_some(())
        });
    }
}

pub fn lines(events: &[Value]) -> String {
    events.iter().map(|event| format!("{event}\n")).collect()
}

/// Twelve pulsars, well spread, whose names give their positions.
pub const PULSARS: [&str; 12] = [
    "J0030+0451",
    "J0437-4715",
    "J0613-0200",
    "J0740+6620",
    "J0900-3144",
    "J1022+1001",
    "J1455-3330",
    "J1640+2224",
    "J1909-3744",
    "J1939+6134",
    "J2145-0750",
    "J2302+4442",
];

pub fn toa(pulsar: &str, mjd: f64, residual_s: f64) -> Value {
    json!({ "pulsar": pulsar, "mjd": mjd, "residual_s": residual_s, "error_s": 1e-7 })
}

pub fn with(mut event: Value, more: Value) -> Value {
    event.as_object_mut().unwrap().extend(more.as_object().unwrap().clone());
    event
}

/// One TOA of each pulsar early in each of `epochs`.
pub fn rounds(epochs: std::ops::Range<u32>) -> Vec<Value> {
    let round = |epoch: u32| {
        let at = move |place: u32| {
            (
                50_001.0 + f64::from(30 * epoch) + f64::from(place) / 8.0,
                1e-7 * f64::from(epoch * 31 + place * 7).sin(),
            )
        };
        PULSARS.iter().zip(0..).map(move |(pulsar, place)| toa(pulsar, at(place).0, at(place).1))
    };
    epochs.flat_map(round).collect()
}

pub fn replay(scratch: &Scratch, events: &[Value], flags: &[&str]) {
    scratch.write("final.jsonl", lines(events));
    scratch.ok(&[&["replay", "final.jsonl", "--out", "run"], flags].concat());
}

/// Sends `events` with `ptamodes send`, and gives what it says.
#[track_caller]
pub fn send(scratch: &Scratch, url: &str, events: &[Value], flags: &[&str]) -> String {
    let outcome = scratch.pipe(&[&["send", "-", "--to", url], flags].concat(), lines(events).as_bytes());
    assert_eq!(outcome.code, Some(0), "{}", outcome.stderr);
    outcome.stderr
}

pub fn logged(scratch: &Scratch, store: &str) -> Vec<Value> {
    let exported = scratch.ok(&["export", "--store", store]).stdout;
    exported.lines().map(|line| serde_json::from_str(line).unwrap()).collect()
}

/// The events, each with the entries of `more`.
pub fn all_with(events: &[Value], more: Value) -> Vec<Value> {
    events.iter().map(|event| with(event.clone(), more.clone())).collect()
}

/// A fit of one pulsar: `count` TOAs over 300 days, all with this residual.
pub fn series(pulsar: &str, first_mjd: f64, count: u32, residual_s: f64) -> Vec<Value> {
    (0..count)
        .map(|place| toa(pulsar, first_mjd + f64::from(place * 300 * 64 / count) / 64.0, residual_s))
        .collect()
}

/// Writes `old.json`, in which `pulsar` has only the backend `OLD`, and `new.json`, which adds `NEW`.
pub fn write_noise(scratch: &Scratch, pulsar: &str) {
    scratch.write("old.json", json!({ format!("{pulsar}_OLD_efac"): 1.5 }).to_string());
    scratch.write("new.json", json!({ format!("{pulsar}_NEW_efac"): 3.0 }).to_string());
}

/// Does with one revision what the manual asks of a reader.
pub fn follow_record(view: &mut BTreeMap<String, Value>, record: Value) {
    let key = record["key"].as_str().unwrap_or_default().to_owned();
    match record["type"].as_str() {
        Some("reset") => view.clear(),
        Some("epoch" | "array") if record["withdrawn"] == true => drop(view.remove(&key)),
        Some("epoch" | "array") => drop(view.insert(key, record)),
        _ => {}
    }
}

/// Runs `send` with `flags` through a relay that breaks after `bytes`, and then kills it.
pub fn send_cut_short(scratch: &Scratch, url: &str, flags: &[&str], bytes: u64) {
    let ((scheme, address), relay) =
        (url.split_once("://").unwrap(), TcpListener::bind("127.0.0.1:0").unwrap());
    let to = format!("{scheme}://{}", relay.local_addr().unwrap());
    let _sender = Process::spawn(scratch, scratch.command(&[&["send", "--to", &to], flags].concat()));
    let (near, far) = (relay.accept().unwrap().0, TcpStream::connect(address).unwrap());
    [&near, &far].iter().for_each(|socket| socket.set_nodelay(true).unwrap());
    std::thread::scope(|scope| {
        scope.spawn(|| std::io::copy(&mut &far, &mut &near).ok());
        assert_eq!(std::io::copy(&mut (&near).take(bytes), &mut &far).unwrap(), bytes);
        far.shutdown(Shutdown::Both).unwrap();
    });
}
