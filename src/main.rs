//! The `ptamodes` command.

fn main() -> std::process::ExitCode {
    ptamodes::cli::run(std::env::args_os()).into()
}
