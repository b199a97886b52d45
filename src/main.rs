//! The `kerfstok` command.

fn main() -> std::process::ExitCode {
    kerfstok::run_command_line()
}
