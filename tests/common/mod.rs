//! What the test programs share.
#![allow(dead_code, reason = "each test program uses some of it")]

use std::collections::BTreeMap;
use std::ffi::OsStr;
use std::io::Write;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use tempfile::TempDir;

pub type Row = BTreeMap<String, String>;

/// A path in the folder of real data. Its tests carry
/// `#[cfg_attr(not(shared_data), ignore = "needs PTAMODES_SHARED")]`.
pub fn shared(path: &str) -> String {
    format!("{}/{path}", std::env::var("PTAMODES_SHARED").expect("PTAMODES_SHARED names the real data"))
}

pub fn fixture(name: &str) -> String {
    format!("{}/fixtures/{name}", env!("CARGO_MANIFEST_DIR"))
}

pub fn read_table(path: impl AsRef<Path>) -> Vec<Row> {
    csv::Reader::from_path(path).unwrap().deserialize().map(Result::unwrap).collect()
}

pub fn number(row: &Row, column: &str) -> f64 {
    row[column].parse().unwrap_or_else(|_| panic!("{column} is {:?}", row[column]))
}

#[track_caller]
pub fn assert_close(got: f64, expected: f64, tolerance: f64) {
    assert!((got - expected).abs() <= tolerance, "{got:e} is not within {tolerance:e} of {expected:e}");
}

#[track_caller]
pub fn assert_mentions(text: &str, parts: &[&str]) {
    for part in parts {
        assert!(text.contains(part), "{part:?} is not in: {text}");
    }
}

pub struct Outcome {
    pub code: Option<i32>,
    pub stdout: String,
    pub stderr: String,
}

/// A temporary folder in which to run the command.
pub struct Scratch(TempDir);

impl Scratch {
    pub fn new() -> Self {
        Self(TempDir::new().unwrap())
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub fn write(&self, name: &str, contents: impl AsRef<[u8]>) {
        std::fs::create_dir_all(self.path(name).parent().unwrap()).unwrap();
        std::fs::write(self.path(name), contents).unwrap();
    }

    pub fn read(&self, name: &str) -> String {
        std::fs::read_to_string(self.path(name)).unwrap()
    }

    pub fn table(&self, name: &str) -> Vec<Row> {
        read_table(self.path(name))
    }

    pub fn command(&self, args: &[impl AsRef<OsStr>]) -> Command {
        let mut command = Command::new(env!("CARGO_BIN_EXE_ptamodes"));
        command.args(args).current_dir(self.0.path()).env("PTAMODES_CACHE_DIR", self.path(".cache"));
        command
    }

    /// Runs the command with `input` on its standard input.
    pub fn pipe(&self, args: &[&str], input: &[u8]) -> Outcome {
        let mut command = self.command(args);
        let mut child =
            command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
        let mut stdin = child.stdin.take().unwrap();
        let output = std::thread::scope(|scope| {
            // A command that refuses its input closes the pipe early.
            scope.spawn(move || stdin.write_all(input).ok());
            child.wait_with_output().unwrap()
        });
        let text = |bytes| String::from_utf8(bytes).unwrap();
        Outcome { code: output.status.code(), stdout: text(output.stdout), stderr: text(output.stderr) }
    }

    /// Runs a command that must succeed.
    #[track_caller]
    pub fn ok(&self, args: &[&str]) -> Outcome {
        let outcome = self.pipe(args, b"");
        assert_eq!(outcome.code, Some(0), "{args:?}: {}", outcome.stderr);
        outcome
    }

    /// Runs a command that must be refused with a remedy and no output, and gives its message.
    #[track_caller]
    pub fn refused(&self, args: &[&str]) -> String {
        let outcome = self.pipe(args, b"");
        assert_eq!((outcome.code, &*outcome.stdout), (Some(1), ""), "{args:?}: {}", outcome.stderr);
        assert_mentions(&outcome.stderr, &["error: ", "help: "]);
        outcome.stderr
    }
}

/// Noise that silences the dip in EPTA's Feather files. The reference values for those were made without it.
pub const WITHOUT_DIP: &str = r#"{"J1713+0747_expd-1.0_57490_57530_log10_Amp": -100}"#;
