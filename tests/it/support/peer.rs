//! The product under test: one `kerfstok` with its configuration.

use std::path::{Path, PathBuf};
use std::process::{Child, Command, ExitStatus, Stdio};
use std::sync::Arc;

use serde_json::{Value, json};
use tempfile::TempDir;

use super::client::{Call, Reply, next_cursor};
use super::database::Database;
use super::pki::Identity;
use super::ports::free_port;
use super::values::merged;
use super::waiting::eventually;

pub(crate) const BINARY: &str = match option_env!("CARGO_BIN_EXE_kerfstok") {
    Some(path) => path,
    None => "the binary is not built without the feature `cli`",
};

const LISTENERS: [&str; 7] = [
    "outway",
    "inway",
    "manager",
    "monitoring",
    "txlog_api",
    "decision_log",
    "admin",
];

/// The file that gets the process log of `serve`.
const OUTPUT_FILE: &str = "output";

/// Its process is killed when it is dropped.
pub(crate) struct Peer {
    pub(crate) identity: Arc<Identity>,
    pub(crate) database: Arc<Database>,
    /// Written to the file at each start and command.
    pub(crate) settings: Value,
    /// Variables for each start and command.
    pub(crate) environment: Vec<(&'static str, String)>,
    folder: TempDir,
    process: Option<Child>,
}

/// What a command did.
#[derive(Debug)]
pub(crate) struct Ran {
    pub(crate) code: i32,
    pub(crate) stdout: String,
    pub(crate) stderr: String,
}

/// Runs a command on another thread, because the test's own servers must keep answering on this one.
pub(crate) async fn run(mut command: Command) -> Ran {
    let running = tokio::task::spawn_blocking(move || command.output());
    let output = running.await.unwrap().unwrap();

    Ran {
        code: code_of(output.status),
        stdout: String::from_utf8(output.stdout).unwrap(),
        stderr: String::from_utf8(output.stderr).unwrap(),
    }
}

/// Sends a signal such as `TERM` to a process that the test has started.
pub(crate) fn send_signal(pid: u32, signal: &str) {
    let mut kill = Command::new("kill");
    kill.arg(format!("-{signal}")).arg(pid.to_string());
    assert!(kill.status().unwrap().success());
}

/// A process that a signal has ended gives -1.
fn code_of(status: ExitStatus) -> i32 {
    status.code().unwrap_or(-1)
}

pub(crate) fn kerfstok(folder: &Path, arguments: &[&str]) -> Command {
    let mut command = Command::new(BINARY);
    command.current_dir(folder).args(arguments);
    command
}

impl Peer {
    /// A Manager and monitoring always run. Each listener gets a free port.
    pub(crate) fn new(identity: &Arc<Identity>, database: Arc<Database>, changes: Value) -> Self {
        let mut defaults = json!({
            "group": {"id": "test", "trust_anchors": [identity.root().pem_path]},
            "peer": {"certificate": identity.pem_path, "key": identity.key_path},
            // Far more than a commit takes, however busy the other tests keep the machine.
            "database": {"url": database.url, "write_timeout": "20s"},
        });

        for name in LISTENERS {
            let is_wanted = changes[name].is_object() || matches!(name, "manager" | "monitoring");
            if !is_wanted {
                continue;
            }

            let port = free_port();
            defaults[name]["listen"] = format!("127.0.0.1:{port}").into();
            if matches!(name, "inway" | "manager") {
                defaults[name]["address"] = format!("https://localhost:{port}").into();
            }
        }

        Self {
            identity: identity.clone(),
            database,
            settings: merged(defaults, changes),
            folder: tempfile::tempdir().unwrap(),
            environment: Vec::new(),
            process: None,
        }
    }

    pub(crate) async fn started(mut self) -> Self {
        self.start().await;
        self
    }

    pub(crate) async fn start(&mut self) {
        self.spawn();
        self.await_ready().await;
    }

    /// Starts `serve`, and does not wait for it.
    pub(crate) fn spawn(&mut self) {
        self.write_settings();
        let output = std::fs::File::options()
            .create(true)
            .append(true)
            .open(self.path(OUTPUT_FILE))
            .unwrap();

        // With SIGXFSZ ignored, a limit on file size fails a write as a full disk does.
        let process = Command::new("sh")
            .args(["-c", r#"trap '' XFSZ; exec "$0" serve"#, BINARY])
            .current_dir(self.folder.path())
            .envs(self.environment.clone())
            .stdout(Stdio::null())
            .stderr(output)
            .spawn();
        self.process = Some(process.unwrap());
    }

    pub(crate) async fn await_ready(&mut self) {
        eventually("the Peer is ready", async || {
            assert_eq!(self.exit_code(), None, "kerfstok ended:\n{}", self.output());
            self.is_ready().await
        })
        .await;
    }

    /// Asserts that `serve` does not start, and gives what it said.
    pub(crate) async fn refuses_to_start(&mut self) -> String {
        self.spawn();
        eventually("kerfstok ends", async || self.exit_code().is_some()).await;
        assert_eq!(self.exit_code(), Some(2), "{}", self.output());
        self.output()
    }

    pub(crate) async fn is_ready(&self) -> bool {
        let call = Call::get(self.port("monitoring"), "/health/ready");
        call.try_send().await.is_ok_and(|reply| reply.status == 200)
    }

    pub(crate) fn kill(&mut self) {
        if let Some(mut process) = self.process.take() {
            let _ = process.kill();
            let _ = process.wait();
        }
    }

    /// `None` while the process runs.
    pub(crate) fn exit_code(&mut self) -> Option<i32> {
        let process = self.process.as_mut()?;
        let status = process.try_wait().unwrap()?;
        Some(code_of(status))
    }

    pub(crate) fn pid(&self) -> u32 {
        self.process.as_ref().unwrap().id()
    }

    /// The most memory that the process has had, in MiB.
    pub(crate) fn peak_memory(&self) -> u64 {
        let status = std::fs::read_to_string(format!("/proc/{}/status", self.pid())).unwrap();

        // The line reads "VmHWM:     1234 kB".
        let (_, rest) = status.split_once("VmHWM:").unwrap();
        let kibibytes = rest.split_whitespace().next().unwrap();
        kibibytes.parse::<u64>().unwrap() / 1024
    }

    pub(crate) fn port(&self, listener: &str) -> u16 {
        let listen = self.settings[listener]["listen"].as_str().unwrap();
        let (_, port) = listen.rsplit_once(':').unwrap();
        port.parse().unwrap()
    }

    pub(crate) fn address(&self, listener: &str) -> String {
        format!("https://localhost:{}", self.port(listener))
    }

    /// A file beside the configuration.
    pub(crate) fn path(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    /// The process log so far, of every start.
    pub(crate) fn output(&self) -> String {
        std::fs::read_to_string(self.path(OUTPUT_FILE)).unwrap_or_default()
    }

    /// Returns when the process log has these words.
    pub(crate) async fn await_output(&self, words: &str) {
        let what = format!("the process log says {words:?}");
        eventually(&what, async || self.output().contains(words)).await;
    }

    pub(crate) fn command(&self, arguments: &[&str]) -> Command {
        self.write_settings();
        let mut command = kerfstok(self.folder.path(), arguments);
        command.envs(self.environment.clone());
        command
    }

    pub(crate) async fn run(&self, arguments: &[&str]) -> Ran {
        run(self.command(arguments)).await
    }

    /// The value of a series, or zero.
    pub(crate) async fn metric(&self, series: &str) -> f64 {
        self.exported_metric(series).await.unwrap_or(0.0)
    }

    /// The value of the first series that starts with `kerfstok_` and then `series`.
    pub(crate) async fn exported_metric(&self, series: &str) -> Option<f64> {
        let page = self.metrics_page().await;
        let start = format!("kerfstok_{series}");

        let line = page.lines().find(|line| line.starts_with(&start))?;
        let (_, value) = line.rsplit_once(' ')?;
        Some(value.parse().unwrap())
    }

    pub(crate) async fn metrics_page(&self) -> String {
        let call = Call::get(self.port("monitoring"), "/metrics");
        call.send().await.text()
    }

    /// A call to this Peer's Manager.
    pub(crate) fn manager(&self, caller: &Identity, target: &str) -> Call {
        Call::get(self.port("manager"), target).by(caller)
    }

    /// One page of records, as the Manager gives it to `reader`.
    pub(crate) async fn logs(&self, reader: &Identity, query: &str) -> Reply {
        let target = format!("/v1/logs?{query}");
        self.manager(reader, &target).send().await
    }

    /// Every page of a query, oldest first.
    pub(crate) async fn records(&self, reader: &Identity, query: &str) -> Vec<Value> {
        let query = format!("{query}&limit=1000&sort_order=SORT_ORDER_ASCENDING");

        let mut records = Vec::new();
        let mut cursor = String::new();
        loop {
            let page_query = format!("{query}&cursor={cursor}");
            let page = self.logs(reader, &page_query).await.ok().json();
            records.extend_from_slice(page["records"].as_array().unwrap());

            cursor = next_cursor(&page);
            if cursor.is_empty() {
                return records;
            }
        }
    }

    pub(crate) async fn own_records(&self) -> Vec<Value> {
        self.records(&self.identity, "").await
    }

    pub(crate) fn write_settings(&self) {
        let path = self.path("kerfstok.toml");
        let text = toml::to_string(&self.settings).unwrap();

        // Another command may be reading the file, so it is left alone if nothing has changed.
        let is_current = std::fs::read_to_string(&path).is_ok_and(|written| written == text);
        if !is_current {
            std::fs::write(path, text).unwrap();
        }
    }
}

impl Drop for Peer {
    fn drop(&mut self) {
        self.kill();

        if std::thread::panicking() {
            let output = self.output();
            let last_lines: Vec<_> = output.lines().rev().take(12).collect();
            let id = &self.identity.id;
            eprintln!("The last lines of Peer {id}, newest first: {last_lines:#?}");
        }
    }
}

impl Ran {
    /// Asserts the exit code.
    #[track_caller]
    pub(crate) fn exits(self, code: i32) -> Self {
        assert_eq!(self.code, code, "{}\n{}", self.stdout, self.stderr);
        self
    }

    #[track_caller]
    pub(crate) fn json(&self) -> Value {
        let Ok(json) = serde_json::from_str(&self.stdout) else {
            panic!("not JSON: {self:?}");
        };
        json
    }
}
