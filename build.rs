//! Marks the tests that need real data or a NATS server as ignored where those are absent.

fn main() {
    for (variable, flag) in [("PTAMODES_SHARED", "shared_data"), ("PTAMODES_NATS_SERVER", "nats_server")] {
        println!("cargo::rerun-if-env-changed={variable}");
        println!("cargo::rustc-check-cfg=cfg({flag})");
        if std::env::var_os(variable).is_some_and(|value| !value.is_empty()) {
            println!("cargo::rustc-cfg={flag}");
        }
    }
}
