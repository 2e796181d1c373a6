//! The commands in the README and the tutorial run as they are written.
#![cfg(unix)]

use std::path::Path;
use std::process::Command;

use crate::common::{Scratch, assert_mentions};

const ROOT: &str = env!("CARGO_MANIFEST_DIR");

/// Runs a page's `sh` blocks in one shell. Those that build, install or never end are marked `console`.
fn run_page(page: &str) -> (Scratch, String) {
    let text = std::fs::read_to_string(Path::new(ROOT).join(page)).unwrap();
    let blocks: String =
        text.split("```sh\n").skip(1).map(|block| block.split("```").next().unwrap()).collect();
    let scratch = Scratch::new();
    std::os::unix::fs::symlink(Path::new(ROOT).join("fixtures"), scratch.path("fixtures")).unwrap();
    let folder = Path::new(env!("CARGO_BIN_EXE_ptamodes")).parent().unwrap().display();
    let script = format!(
        "set -eo pipefail; exec 2>&1; export PTAMODES_CACHE_DIR=.cache; PATH=\"{folder}:$PATH\"\n{}",
        blocks.replace("cargo run --release -- ", "ptamodes ")
    );
    let output = Command::new("bash").args(["-c", &script]).current_dir(scratch.path("")).output().unwrap();
    let said = String::from_utf8(output.stdout).unwrap();
    assert!(output.status.success(), "{said}");
    // What the page shows as printed must have been printed.
    for block in text.split("```text\n").skip(1) {
        assert_mentions(&said, &block.split("```").next().unwrap().lines().collect::<Vec<_>>());
    }
    (scratch, said)
}

/// Draws differ between processors, so the pages show them as `output`, and their claims are tested here.
fn assert_only_the_defence_finds_the_truth(scratch: &Scratch) {
    let summary: serde_json::Value =
        serde_json::from_slice(&std::fs::read(scratch.path("posterior/summary.json")).unwrap()).unwrap();
    let range = |of: &serde_json::Value| {
        ["q05", "q95"].map(|end| of["parameters"]["gw_log10_A"][end].as_f64().unwrap())
    };
    let ([low, high], [standard, _]) = (range(&summary), range(&summary["undefended"]));
    assert!(
        summary["converged"] == true && (low..high).contains(&-14.3) && standard > -14.0,
        "{low} {high} {standard}"
    );
}

#[test]
fn readme_runs() {
    let (scratch, _) = run_page("README.md");
    assert!(!scratch.table("run/epochs.csv").is_empty());
    assert_only_the_defence_finds_the_truth(&scratch);
}

#[test]
fn tutorial_runs() {
    let (scratch, said) = run_page("docs/tutorial.md");
    assert_mentions(&said, &["Worst coupling"]);
    assert_only_the_defence_finds_the_truth(&scratch);
}

/// The anchors that GitHub gives a page's headings.
fn anchors(page: &str) -> Vec<String> {
    let prose = page.split("```").step_by(2).flat_map(str::lines);
    let headings = prose.filter_map(|line| line.strip_prefix('#')?.trim_start_matches('#').strip_prefix(' '));
    let is_kept = |letter: &char| letter.is_alphanumeric() || "-_".contains(*letter);
    headings
        .map(|heading| heading.to_lowercase().replace(' ', "-").chars().filter(is_kept).collect())
        .collect()
}

#[test]
fn anchors_are_those_of_headings_outside_code() {
    let page = "# One pulsar's `--noise`, live\n```sh\n# a comment\n```\n### Par_2\n#hash";
    assert_eq!(anchors(page), ["one-pulsars---noise-live", "par_2"]);
}

#[test]
fn links_between_pages_resolve_to_their_anchors() {
    let pages = std::fs::read_dir(Path::new(ROOT).join("docs")).unwrap().map(|entry| entry.unwrap().path());
    let pages = pages.chain([Path::new(ROOT).join("README.md")]);
    let mut broken = Vec::new();
    for page in pages.filter(|path| path.extension().is_some_and(|ending| ending == "md")) {
        let text = std::fs::read_to_string(&page).unwrap();
        let links = text.split("](").skip(1).map(|rest| rest.split(')').next().unwrap());
        for link in links.filter(|link| !link.starts_with("http")) {
            let (file, anchor) =
                link.split_once('#').map_or((link, None), |(file, anchor)| (file, Some(anchor)));
            let target = if file.is_empty() { page.clone() } else { page.with_file_name(file) };
            let has = |anchor: &str| {
                anchors(&std::fs::read_to_string(&target).unwrap()).contains(&anchor.to_owned())
            };
            if !(target.exists() && anchor.is_none_or(has)) {
                broken.push(format!("{}: {link}", page.display()));
            }
        }
    }
    assert!(broken.is_empty(), "{broken:#?}");
}
