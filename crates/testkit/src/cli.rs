use std::{
    collections::BTreeMap,
    fs::{self, File},
    path::PathBuf,
    process::Stdio,
    sync::Arc,
};

use serde_json::{Value, json};
use tempfile::{NamedTempFile, TempDir};
use tokio::{
    io::{AsyncBufReadExt, BufReader},
    process::{Child, Command},
};

use crate::{ACCOUNTS, Answer, Anvil, eventually, get, post};

/// The `ddokit` binary, in a directory of its own and with nothing of this process's environment.
/// Clones share it.
#[derive(Clone)]
pub struct Cli {
    binary: PathBuf,
    directory: Arc<TempDir>,
    environment: BTreeMap<String, String>,
    /// Shell commands that run first, in the same process.
    preamble: Option<String>,
}

/// How a command ended.
#[derive(Debug)]
pub struct Outcome {
    /// Its exit code.
    pub code: i32,
    /// What it printed.
    pub stdout: String,
    /// What it printed on stderr.
    pub stderr: String,
}

/// A running `ddokit serve` or `ddokit dev`.
pub struct Server {
    /// Its URL.
    pub url: String,
    /// Its process.
    pub process: Child,
    log: NamedTempFile,
    /// It works there, even once its [`Cli`] is gone.
    _directory: Arc<TempDir>,
}

impl Cli {
    /// That binary, with no settings.
    pub fn new(binary: impl Into<PathBuf>) -> Self {
        let cli = Self {
            binary: binary.into(),
            directory: Arc::new(TempDir::new().unwrap()),
            environment: BTreeMap::new(),
            preamble: None,
        };
        let home = cli.path("home").display().to_string();
        cli.with("HOME", home)
    }

    /// A copy that has this environment variable set.
    pub fn with(&self, name: &str, value: impl ToString) -> Self {
        let mut cli = self.clone();
        cli.environment.insert(name.to_owned(), value.to_string());
        cli
    }

    /// A copy that has the key of one of [`ACCOUNTS`].
    pub fn as_account(&self, index: usize) -> Self {
        self.with("DDOKIT_PRIVATE_KEY", ACCOUNTS[index].1)
    }

    /// A copy that runs after these shell commands, such as `ulimit -n 1024`.
    pub fn after(&self, commands: &str) -> Self {
        Self {
            preamble: Some(commands.to_owned()),
            ..self.clone()
        }
    }

    /// A copy that has no key.
    pub fn keyless(&self) -> Self {
        self.with("DDOKIT_PRIVATE_KEY", "")
    }

    /// A path in its directory.
    pub fn path(&self, name: &str) -> PathBuf {
        self.directory.path().join(name)
    }

    /// Writes a file in its directory.
    pub fn write(&self, name: &str, content: &impl ToString) {
        fs::write(self.path(name), content.to_string()).unwrap();
    }

    /// A command whose arguments are split at spaces.
    pub fn command(&self, arguments: &str) -> Command {
        let mut command = Command::new(&self.binary);
        if let Some(preamble) = &self.preamble {
            command = Command::new("/bin/sh");
            command
                .args(["-c", &format!("{preamble}; exec \"$0\" \"$@\"")])
                .arg(&self.binary);
        }
        command
            .args(arguments.split_whitespace())
            .current_dir(self.directory.path())
            .env_clear()
            .envs(&self.environment);
        command
            .stdin(Stdio::null())
            .stdout(Stdio::piped())
            .stderr(Stdio::piped())
            .kill_on_drop(true);
        command
    }

    /// Runs a command to its end.
    pub async fn run(&self, arguments: &str) -> Outcome {
        Outcome::of(self.command(arguments).spawn().unwrap()).await
    }

    /// The JSON that a command prints. It must succeed.
    pub async fn json(&self, arguments: &str) -> Value {
        self.run(&format!("{arguments} --json")).await.json()
    }

    /// Starts `serve` or `dev`, on a free port unless the arguments name one, and waits until it
    /// listens.
    pub async fn serve(&self, arguments: &str) -> Server {
        let listen = if arguments.contains("--listen") {
            ""
        } else {
            "--listen 127.0.0.1:0"
        };
        let log = NamedTempFile::new().unwrap();
        let mut process = self
            .command(&format!("{arguments} {listen} --json"))
            .stderr(File::create(&log).unwrap())
            .spawn()
            .unwrap();
        let line = BufReader::new(process.stdout.take().unwrap())
            .lines()
            .next_line()
            .await
            .unwrap();
        let ready: Value = serde_json::from_str(
            &line.unwrap_or_else(|| panic!("{}", fs::read_to_string(&log).unwrap())),
        )
        .unwrap();
        Server {
            url: ready["url"]
                .as_str()
                .or(ready["provider"].as_str())
                .unwrap()
                .to_owned(),
            process,
            log,
            _directory: self.directory.clone(),
        }
    }
}

impl Outcome {
    /// Waits for a command.
    pub async fn of(process: Child) -> Self {
        let output = process.wait_with_output().await.unwrap();
        let text = |bytes: &[u8]| String::from_utf8_lossy(bytes).into_owned();
        Self {
            code: output.status.code().unwrap_or(-1),
            stdout: text(&output.stdout),
            stderr: text(&output.stderr),
        }
    }

    /// Its output. It must have succeeded.
    #[track_caller]
    pub fn ok(&self) -> &str {
        assert_eq!(self.code, 0, "{}", self.stderr);
        &self.stdout
    }

    /// Its output as JSON. It must have succeeded.
    #[track_caller]
    pub fn json(&self) -> Value {
        serde_json::from_str(self.ok()).unwrap()
    }

    /// Its output as a JSON value a line. It must have succeeded.
    #[track_caller]
    pub fn lines(&self) -> Vec<Value> {
        self.ok()
            .lines()
            .map(|line| serde_json::from_str(line).unwrap())
            .collect()
    }

    /// Checks that it succeeded and said these words.
    #[track_caller]
    pub fn warns(&self, words: &str) -> &Self {
        self.fails(0, words)
    }

    /// Checks that it ended with this code and said these words.
    #[track_caller]
    pub fn fails(&self, code: i32, words: &str) -> &Self {
        assert!(
            self.code == code && self.stderr.contains(words),
            "expected {code} {words:?}, got {self:#?}"
        );
        self
    }
}

impl Server {
    /// GETs a route of the cache, such as `state/retryQueue`.
    pub async fn cache(&self, route: &str) -> Answer {
        get(&format!("{}/api/aquarius/{route}", self.url)).await
    }

    /// What `/health` answers.
    pub async fn health(&self) -> Value {
        get(&format!("{}/health", self.url)).await.json()
    }

    /// POSTs a search.
    pub async fn search(&self, request: &Value) -> Answer {
        post(&format!("{}/api/aquarius/assets/query", self.url), request).await
    }

    /// Waits until it has indexed a chain's head.
    pub async fn reaches(&self, anvil: &Anvil) {
        let head = anvil.head().await;
        let id = anvil.number("eth_chainId", json!([])).await;
        let indexed = async || {
            get(&format!("{}/health", self.url)).await.json()["chains"][id.to_string()]["indexed"]
                == head
        };
        eventually("the indexer", async || indexed().await.then_some(())).await;
    }

    /// The most memory that it has had resident, in MiB.
    pub fn peak_mib(&self) -> f64 {
        peak_mib(self.process.id().unwrap()).unwrap()
    }

    /// Makes every write to a file fail, as on a full disk, or work again. The server must have
    /// been started [`after`](Cli::after) `trap '' XFSZ`.
    pub fn set_disk_full(&self, is_full: bool) {
        let pid = format!("--pid={}", self.process.id().unwrap());
        let limit = if is_full { "1" } else { "unlimited" };
        let status = std::process::Command::new("prlimit")
            .args([&pid, &format!("--fsize={limit}:")])
            .status();
        assert!(status.unwrap().success());
    }

    /// `kill -9`, unless it has ended.
    pub async fn kill(&mut self) {
        if self.process.id().is_some() {
            self.process.kill().await.unwrap();
        }
    }

    /// Sends SIGSTOP.
    pub async fn freeze(&self) {
        self.signal("-STOP").await;
    }

    /// Sends SIGTERM, and returns whether it then ended with success.
    pub async fn terminate(&mut self) -> bool {
        self.signal("-TERM").await;
        self.process.wait().await.unwrap().success()
    }

    async fn signal(&self, signal: &str) {
        let pid = self.process.id().unwrap().to_string();
        let status = Command::new("kill")
            .args([signal, &pid])
            .status()
            .await
            .unwrap();
        assert!(status.success());
    }

    /// The flag that starts another server at the same URL.
    pub fn same_port(&self) -> String {
        format!("--listen {}", self.url.trim_start_matches("http://"))
    }

    /// What it has logged.
    pub fn log(&self) -> String {
        fs::read_to_string(&self.log).unwrap()
    }
}

/// The most memory that a process has had resident, in MiB, unless it has ended.
pub fn peak_mib(pid: u32) -> Option<f64> {
    let status = fs::read_to_string(format!("/proc/{pid}/status")).ok()?;
    let peak = status
        .lines()
        .find_map(|line| line.strip_prefix("VmHWM:"))?;
    let kib: f64 = peak.trim_end_matches("kB").trim().parse().ok()?;
    Some(kib / 1024.0)
}
