//! The rule on imports in `docs/architecture.md`.

use std::path::{Path, PathBuf};

const ROOT: &str = env!("CARGO_MANIFEST_DIR");

/// The modules in the first column of the page's table, in order.
fn listed() -> Vec<String> {
    let page = std::fs::read_to_string(Path::new(ROOT).join("docs/architecture.md")).unwrap();
    let rows = page.lines().skip_while(|line| !line.starts_with("| In `src/`")).skip(2);
    let cells = rows.take_while(|line| line.starts_with('|')).map(|line| line.split('|').nth(1).unwrap());
    cells.flat_map(|cell| cell.split('`').skip(1).step_by(2)).map(str::to_owned).collect()
}

fn rust_files(path: PathBuf) -> Vec<PathBuf> {
    match std::fs::read_dir(&path) {
        Ok(entries) => entries.flat_map(|entry| rust_files(entry.unwrap().path())).collect(),
        Err(_) => path.extension().is_some_and(|ending| ending == "rs").then_some(path).into_iter().collect(),
    }
}

/// The first name of each path from the crate's root, of which `code` is `depth` modules below.
fn imports(code: &str, depth: usize) -> Vec<String> {
    let code: String = code.lines().filter(|line| !line.trim_start().starts_with("//")).collect();
    let code = code.replace(&"super::".repeat(depth), "crate::");
    let first = |path: &str| {
        path.trim_start().chars().take_while(|letter| letter.is_alphanumeric() || *letter == '_').collect()
    };
    let mut names = Vec::new();
    for path in code.split("crate::").skip(1) {
        let mut level = 0;
        for (at, letter) in path.char_indices().filter(|_| path.starts_with('{')) {
            level += i32::from(letter == '{') - i32::from(letter == '}');
            match (letter, level) {
                (_, 0) => break,
                ('{' | ',', 1) => names.push(first(&path[at + 1..])),
                _ => {}
            }
        }
        names.push(first(path));
    }
    names.retain(|name: &String| !name.is_empty());
    names
}

#[test]
fn every_form_of_import_is_found() {
    let code = "use crate::a::B;\nuse crate::{C, d::{e, f},\n g};\n// crate::h\nsuper::super::i::j(super::k)";
    assert_eq!(imports(code, 2), ["a", "C", "d", "g", "i"]);
}

#[test]
fn a_module_imports_only_from_those_before_it() {
    let (order, source) = (listed(), Path::new(ROOT).join("src"));
    let rank = |module: &str| order.iter().position(|listed| listed == module);
    let (mut faults, mut found) = (Vec::new(), vec![false; order.len()]);
    for file in rust_files(source.clone()) {
        let path = file.strip_prefix(&source).unwrap().with_extension("");
        let parts: Vec<_> =
            path.iter().map(|part| part.to_str().unwrap()).filter(|part| *part != "mod").collect();
        if matches!(parts[..], ["lib" | "main"]) {
            continue;
        }
        let own = rank(parts[0]).unwrap_or_else(|| panic!("the table lacks `{}`", parts[0]));
        found[own] = true;
        for name in imports(&std::fs::read_to_string(&file).unwrap(), parts.len()) {
            let module = match &*name {
                "Error" | "ErrorKind" | "Result" => "error",
                "Name" => "name",
                "word_enum" => "word",
                module => module,
            };
            // In a module that is written inline, `super` is its file and not the root.
            let is_own =
                source.join(parts[0]).join(module).with_extension("rs").exists() && rank(module).is_none();
            if !is_own && rank(module).is_none_or(|other| other > own) {
                faults.push(format!("{} imports {name}", path.display()));
            }
        }
    }
    assert!(faults.is_empty(), "{faults:#?}");
    assert!(found.iter().all(|found| *found), "the table has a module that src/ lacks: {order:?} {found:?}");
}
