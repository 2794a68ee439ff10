use std::{
    env, fs,
    os::unix::{
        fs::{MetadataExt, chown},
        process::CommandExt,
    },
    process::Command,
};

use sqlx::Connection;
use tempfile::TempDir;

// PostgreSQL refuses to run as root.
const NOBODY: u32 = 65534;

/// Which database.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Engine {
    /// A file.
    Sqlite,
    /// A server of its own, run by the `initdb` and `pg_ctl` on `PATH`.
    Postgres,
}

/// An empty database that is thrown away when it is dropped.
pub struct Database {
    /// What `--database` takes.
    pub location: String,
    directory: TempDir,
    engine: Engine,
    as_nobody: bool,
}

impl Database {
    /// Creates one.
    pub fn new(engine: Engine) -> Self {
        let directory = TempDir::new().unwrap();
        let path = directory.path().display().to_string();
        let as_nobody = directory.path().metadata().unwrap().uid() == 0;
        if engine == Engine::Sqlite {
            return Self {
                location: format!("{path}/ddokit.db"),
                directory,
                engine,
                as_nobody,
            };
        }

        if as_nobody {
            chown(&path, Some(NOBODY), Some(NOBODY)).unwrap();
        }
        let database = Self {
            location: format!("postgres://postgres@localhost/postgres?host={path}"),
            directory,
            engine,
            as_nobody,
        };
        assert!(database.run(
            "initdb",
            &[
                "--username=postgres",
                "--auth=trust",
                "--encoding=UTF8",
                "--locale=C",
                "--no-sync"
            ]
        ));
        database.start();
        database
    }

    /// Runs statements behind ddokit's back.
    pub async fn execute(&self, statements: &str) {
        match self.engine {
            Engine::Sqlite => {
                let connection = rusqlite::Connection::open(&self.location).unwrap();
                connection.execute_batch(statements).unwrap();
            }
            Engine::Postgres => {
                let mut connection = sqlx::PgConnection::connect(&self.location).await.unwrap();
                let statements = sqlx::raw_sql(sqlx::AssertSqlSafe(statements));
                statements.execute(&mut connection).await.unwrap();
            }
        }
    }

    /// Has PostgreSQL close every client's connection.
    pub async fn close_connections(&self) {
        let close = "SELECT pg_terminate_backend(pid, 5000) FROM pg_stat_activity
            WHERE backend_type = 'client backend' AND pid <> pg_backend_pid()";
        self.execute(close).await;
    }

    /// The path of PostgreSQL's socket.
    pub fn socket(&self) -> std::path::PathBuf {
        self.directory.path().join(".s.PGSQL.5432")
    }

    /// Starts PgBouncer in front of PostgreSQL, in a pool mode, and gives it with its URL.
    pub async fn behind_pgbouncer(&self, mode: &str) -> (tokio::process::Child, String) {
        let path = self.directory.path().display();
        let settings = format!(
            "[databases]\npostgres = host={path} user=postgres\n[pgbouncer]\nlisten_port = 6432\n\
             unix_socket_dir = {path}\nauth_type = any\npool_mode = {mode}\n\
             server_round_robin = 1\nmin_pool_size = 4\ndefault_pool_size = 40\n"
        );
        let file = self.directory.path().join("pgbouncer.ini");
        fs::write(&file, settings).unwrap();
        let mut command = tokio::process::Command::new("pgbouncer");
        command.arg("--quiet").arg(file).kill_on_drop(true);
        if self.as_nobody {
            command.uid(NOBODY).gid(NOBODY);
        }
        let process = command.spawn().expect("pgbouncer is on PATH");
        let socket = self.directory.path().join(".s.PGSQL.6432");
        crate::eventually("PgBouncer", async || socket.exists().then_some(())).await;
        (process, format!("{}&port=6432", self.location))
    }

    /// Stops PostgreSQL as a crash would, and starts it again.
    pub fn crash(&self) {
        assert!(self.run("pg_ctl", &["stop", "--mode=immediate"]));
        self.start();
    }

    fn start(&self) {
        let options = format!(
            "--options=-c listen_addresses= -k {}",
            self.directory.path().display()
        );
        assert!(self.run("pg_ctl", &["start", "--log=log", &options]));
    }

    fn run(&self, tool: &str, arguments: &[&str]) -> bool {
        let mut command = Command::new(tool);
        command
            .args(arguments)
            .current_dir(self.directory.path())
            .env_clear()
            .envs(env::var_os("PATH").map(|path| ("PATH", path)))
            .env("PGDATA", self.directory.path().join("data"));
        if self.as_nobody {
            command.uid(NOBODY).gid(NOBODY);
        }
        // No panic here, since a second one from `drop` would end all tests.
        let Ok(output) = command.output() else {
            eprintln!("cannot run {tool}: is PostgreSQL on PATH?");
            return false;
        };
        eprint!("{}", String::from_utf8_lossy(&output.stderr));
        output.status.success()
    }
}

impl Drop for Database {
    fn drop(&mut self) {
        if self.engine == Engine::Postgres {
            self.run("pg_ctl", &["stop", "--mode=immediate"]);
        }
    }
}

/// Makes each `async fn name(engine)` a test on SQLite and one on PostgreSQL.
#[macro_export]
macro_rules! on_each_database {
    ($(async fn $name:ident($engine:pat) $body:block)*) => {$(
        mod $name {
            use super::*;

            async fn case($engine: $crate::Engine) $body

            #[tokio::test]
            async fn on_sqlite() {
                case($crate::Engine::Sqlite).await;
            }

            #[tokio::test]
            async fn on_postgres() {
                case($crate::Engine::Postgres).await;
            }
        }
    )*};
}
