//! Where `--out` writes.

use std::fs;
use std::io::Read;
use std::os::unix::fs::{FileTypeExt, PermissionsExt, symlink};
use std::process::{Command, Stdio};

use crate::common::{Scratch, assert_mentions, fixture};
use crate::harness::*;

#[test]
fn out_follows_links_writes_through_pipes_and_keeps_modes() {
    let scratch = Scratch::new();
    let server = Server::start(&scratch, &[]);
    server.post(&rounds(0..2));
    let export = |out: &str| scratch.ok(&["export", "--store", "store.db", "--out", out]).stdout;
    let expected = export("-");
    assert_eq!(export("/dev/stdout"), expected);

    for (link, target) in
        [("link.jsonl", "far/e.jsonl"), ("run/epochs.csv", "far/epochs.csv"), ("copy.db", "far/b.db")]
    {
        scratch.write(target, "old");
        scratch.write("run/.keep", "");
        fs::set_permissions(scratch.path(target), fs::Permissions::from_mode(0o600)).unwrap();
        symlink(scratch.path(target), scratch.path(link)).unwrap();
    }
    export("link.jsonl");
    scratch.ok(&["replay", &fixture("array.csv"), "--out", "run"]);
    scratch.ok(&["backup", "--store", "store.db", "--out", "copy.db"]);
    assert_eq!(scratch.read("far/e.jsonl"), expected);
    assert!(scratch.read("far/epochs.csv").starts_with("epoch,") && logged(&scratch, "far/b.db").len() == 24);
    for link in ["link.jsonl", "run/epochs.csv", "copy.db"].map(|link| scratch.path(link)) {
        assert!(link.is_symlink() && link.metadata().unwrap().permissions().mode() & 0o777 == 0o600);
    }

    assert!(Command::new("mkfifo").arg(scratch.path("pipe")).status().unwrap().success());
    assert_mentions(
        &scratch.refused(&["export", "--store", "store.db", "--out", "pipe"]),
        &["no program reads"],
    );
    std::thread::scope(|scope| {
        let reader = scope.spawn(|| scratch.read("pipe"));
        export("pipe");
        assert_eq!(reader.join().unwrap(), expected);
    });
    assert!(scratch.path("pipe").metadata().unwrap().file_type().is_fifo());
}

#[test]
fn export_that_nobody_reads_holds_no_snapshot() {
    let scratch = Scratch::new();
    let server = Server::start(&scratch, &[]);
    server.post(&series(PULSARS[0], 50_000.0, 3000, 0.0));
    let mut command = scratch.command(&["export", "--store", "store.db"]);
    command.stdout(Stdio::piped());
    let mut export = Process::spawn(&scratch, command);
    export.child.stdout.as_mut().unwrap().read_exact(&mut [0]).unwrap();
    server.post(&rounds(20..21));
    server.status();
    let db = rusqlite::Connection::open(scratch.path("store.db")).unwrap();
    let busy: bool = db.query_row("PRAGMA wal_checkpoint(TRUNCATE)", [], |row| row.get(0)).unwrap();
    assert!(!busy && export.child.try_wait().unwrap().is_none());
}

#[test]
#[cfg(target_os = "linux")]
fn backup_and_its_new_folders_are_synced() {
    let scratch = Scratch::new();
    Server::start(&scratch, &[]).post(&rounds(0..1));
    let mut strace = Command::new("strace");
    strace
        .args(["-fye", "trace=fsync,/^rename", env!("CARGO_BIN_EXE_ptamodes")])
        .current_dir(scratch.path(""));
    let output = strace.args(["backup", "--store", "store.db", "--out", "new/er/b.db"]).output().unwrap();
    let calls = String::from_utf8(output.stderr)
        .unwrap()
        .replace(scratch.path("").canonicalize().unwrap().to_str().unwrap(), ".");
    let (before, after) = calls.split_once("rename").unwrap();
    assert_mentions(before, &["b.db>)"]);
    assert_mentions(after, &["<.>)", "<./new>)", "<./new/er>)"]);
}
