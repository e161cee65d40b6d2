//! The store as an SQLite file, or in memory.

use std::fs::OpenOptions;
use std::os::unix::fs::OpenOptionsExt;
use std::path::Path;
use std::sync::Arc;

use anyhow::{Context, Result, ensure};
use futures_util::future::BoxFuture;
use rusqlite::{Connection, OptionalExtension, TransactionBehavior, params};
use tokio::sync::Mutex;

use super::{FORMAT, Store, Swap, Swapped, Table, check_format};
use crate::oidc::unix_time;

/// "MCPG", which tells our file from another program's.
const APPLICATION_ID: i64 = 0x4D43_5047;
const SCHEMA: &str = "
    CREATE TABLE entries (
        kind TEXT NOT NULL, key TEXT NOT NULL, value TEXT NOT NULL, expires_ms INTEGER NOT NULL,
        PRIMARY KEY (kind, key)
    );
    CREATE INDEX entries_by_expiry ON entries (kind, expires_ms);";

pub struct Sqlite(Arc<Mutex<Connection>>);

impl Sqlite {
    pub fn open(path: Option<&Path>) -> Result<Self> {
        let connection = match path {
            None => prepare(Connection::open_in_memory()?)?,
            Some(path) => {
                open_file(path).with_context(|| format!("cannot use {}", path.display()))?
            }
        };
        Ok(Self(Arc::new(Mutex::new(connection))))
    }

    /// Callers queue here, so the store takes one blocking thread however many there are.
    async fn run<T: Send + 'static>(
        &self,
        work: impl FnOnce(&mut Connection) -> rusqlite::Result<T> + Send + 'static,
    ) -> Result<T> {
        let mut connection = self.0.clone().lock_owned().await;
        let done = tokio::task::spawn_blocking(move || work(&mut connection)).await?;
        done.context("the SQLite store failed")
    }
}

fn open_file(path: &Path) -> Result<Connection> {
    // SQLite would make it readable by all. Its journal takes the same mode.
    OpenOptions::new()
        .append(true)
        .create(true)
        .mode(0o600)
        .open(path)?;
    // An absolute path is never read as `:memory:` or a `file:` URI.
    let connection = prepare(Connection::open(std::path::absolute(path)?)?)?;
    connection.execute_batch("PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL")?;
    Ok(connection)
}

fn prepare(mut connection: Connection) -> Result<Connection> {
    let setup = connection.transaction_with_behavior(TransactionBehavior::Immediate)?;
    let number = |query| setup.query_row(query, [], |row| row.get::<_, i64>(0));
    if number("SELECT count(*) FROM sqlite_schema")? == 0 {
        setup.execute_batch(SCHEMA)?;
        setup.pragma_update(None, "application_id", APPLICATION_ID)?;
        setup.pragma_update(None, "user_version", FORMAT)?;
    }
    ensure!(
        number("PRAGMA application_id")? == APPLICATION_ID,
        "it is another program's database; name a new file"
    );
    check_format(&number("PRAGMA user_version")?.to_string())?;
    setup.commit()?;
    Ok(connection)
}

fn now_ms() -> i64 {
    unix_time().as_millis() as i64
}

fn read(connection: &Connection, table: Table, key: &str) -> rusqlite::Result<Option<String>> {
    let query = "SELECT value FROM entries WHERE kind = ? AND key = ? AND expires_ms > ?";
    connection
        .query_row(query, params![table.name, key, now_ms()], |row| row.get(0))
        .optional()
}

fn has_room(connection: &Connection, table: Table) -> rusqlite::Result<bool> {
    let sweep = "DELETE FROM entries WHERE kind = ? AND expires_ms <= ?";
    connection.execute(sweep, params![table.name, now_ms()])?;
    let count = "SELECT count(*) FROM entries WHERE kind = ?";
    let used: u32 = connection.query_row(count, [table.name], |row| row.get(0))?;
    Ok(used < table.capacity)
}

impl Store for Sqlite {
    fn get<'a>(&'a self, table: Table, key: &'a str) -> BoxFuture<'a, Result<Option<String>>> {
        let key = key.to_owned();
        Box::pin(self.run(move |connection| read(connection, table, &key)))
    }

    fn keys(&self, table: Table) -> BoxFuture<'_, Result<Vec<String>>> {
        Box::pin(self.run(move |connection| {
            let mut query = connection.prepare("SELECT key FROM entries WHERE kind = ?")?;
            query.query_map([table.name], |row| row.get(0))?.collect()
        }))
    }

    fn swap<'a>(&'a self, swap: Swap<'a>) -> BoxFuture<'a, Result<Swapped>> {
        let (table, key) = (swap.table, swap.key.to_owned());
        let expected = swap.expected.map(String::from);
        let new = swap.new.map(|(value, life)| (value.to_owned(), life));
        Box::pin(self.run(move |connection| {
            let change = connection.transaction_with_behavior(TransactionBehavior::Immediate)?;
            if read(&change, table, &key)? != expected {
                return Ok(Swapped::Conflict);
            }
            match new {
                None => change.execute(
                    "DELETE FROM entries WHERE kind = ? AND key = ?",
                    params![table.name, key],
                )?,
                Some(_) if expected.is_none() && !has_room(&change, table)? => {
                    return Ok(Swapped::Full);
                }
                Some((value, life)) => change.execute(
                    "INSERT OR REPLACE INTO entries VALUES (?, ?, ?, ?)",
                    params![table.name, key, value, now_ms() + life.as_millis() as i64],
                )?,
            };
            change.commit()?;
            Ok(Swapped::Done)
        }))
    }
}
