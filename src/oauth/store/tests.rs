//! One suite for both stores. The Redis cases need `redis-server`, so they run with `--ignored`.

use std::process::Stdio;
use std::time::Duration;

use futures_util::future::join_all;
use tempfile::TempDir;
use tokio::io::{AsyncBufReadExt, BufReader};
use tokio::process::{Child, Command};

use super::{Store, StoreLocation, Swap, Swapped, Table};

const PAIR: Table = Table {
    name: "pair",
    capacity: 2,
};
const OTHER: Table = Table {
    name: "other",
    capacity: 2,
};
const HOUR: Duration = Duration::from_secs(3600);

struct Place {
    location: StoreLocation,
    _directory: TempDir,
    _server: Option<Child>,
}

impl Place {
    async fn sqlite() -> Self {
        let directory = TempDir::new().unwrap();
        Self {
            location: StoreLocation::Sqlite(directory.path().join("store")),
            _directory: directory,
            _server: None,
        }
    }

    async fn redis() -> Self {
        let directory = TempDir::new().unwrap();
        // To Redis, port 0 means no port.
        let free = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
        let port = free.local_addr().unwrap().port().to_string();
        drop(free);
        let mut server = Command::new("redis-server")
            .args(["--bind", "127.0.0.1", "--port", &port])
            .args(["--requirepass", "p@ss"])
            .current_dir(&directory)
            .stdout(Stdio::piped())
            .kill_on_drop(true)
            .spawn()
            .expect("redis-server is not installed");
        let mut lines = BufReader::new(server.stdout.as_mut().unwrap()).lines();
        while !lines.next_line().await.unwrap().unwrap().contains("Ready") {}
        let url = format!("redis://:p%40ss@127.0.0.1:{port}/3");
        Self {
            location: url.try_into().unwrap(),
            _directory: directory,
            _server: Some(server),
        }
    }

    async fn open(&self) -> Box<dyn Store> {
        super::open(&self.location).await.unwrap()
    }

    fn set_format(&self, format: i64) {
        match &self.location {
            StoreLocation::Sqlite(path) => {
                let file = rusqlite::Connection::open(path).unwrap();
                file.pragma_update(None, "user_version", format).unwrap();
            }
            StoreLocation::Redis(url) => {
                let mut client = redis::Client::open(url.expose()).unwrap();
                let mut set = redis::cmd("SET");
                set.arg("mcp-gateway:format").arg(format);
                set.exec(&mut client).unwrap();
            }
            StoreLocation::Memory => unreachable!(),
        }
    }
}

fn change<'a>(key: &'a str, expected: Option<&'a str>, new: Option<&'a str>) -> Swap<'a> {
    Swap {
        table: PAIR,
        key,
        expected,
        new: new.map(|value| (value, HOUR)),
    }
}

async fn a_swap_needs_the_value_that_is_there(place: Place) {
    let store = place.open().await;
    for (expected, new, outcome, after) in [
        (Some("a"), Some("b"), Swapped::Conflict, None),
        (None, Some("a"), Swapped::Done, Some("a")),
        (None, Some("b"), Swapped::Conflict, Some("a")),
        (Some("b"), None, Swapped::Conflict, Some("a")),
        (Some("a"), Some("b"), Swapped::Done, Some("b")),
        (Some("b"), None, Swapped::Done, None),
    ] {
        let swapped = store.swap(change("k", expected, new)).await.unwrap();
        assert_eq!(swapped, outcome);
        assert_eq!(store.get(PAIR, "k").await.unwrap().as_deref(), after);
        assert_eq!(store.get(OTHER, "k").await.unwrap(), None);
    }
}

async fn of_many_connections_that_take_a_value_one_gets_it(place: Place) {
    let stores = join_all((0..8).map(|_| place.open())).await;
    stores[0].swap(change("k", None, Some("a"))).await.unwrap();
    let take = |index: usize| stores[index].swap(change("k", Some("a"), None));
    let outcomes = join_all((0..8).map(take)).await;
    let won = outcomes
        .iter()
        .filter(|outcome| *outcome.as_ref().unwrap() == Swapped::Done);
    assert_eq!(won.count(), 1);
}

async fn a_full_table_refuses_new_keys_and_keeps_the_old(place: Place) {
    let store = place.open().await;
    for (key, expected, new, outcome) in [
        ("1", None, Some("a"), Swapped::Done),
        ("2", None, Some("a"), Swapped::Done),
        ("3", None, Some("a"), Swapped::Full),
        ("1", Some("a"), Some("b"), Swapped::Done),
        ("2", Some("a"), None, Swapped::Done),
        ("3", None, Some("a"), Swapped::Done),
    ] {
        let swapped = store.swap(change(key, expected, new)).await.unwrap();
        assert_eq!(swapped, outcome, "{key}");
    }
    let mut elsewhere = change("4", None, Some("a"));
    elsewhere.table = OTHER;
    assert_eq!(store.swap(elsewhere).await.unwrap(), Swapped::Done);
}

async fn an_expired_entry_is_absent_and_leaves_room(place: Place) {
    let store = place.open().await;
    store.swap(change("1", None, Some("a"))).await.unwrap();
    let mut brief = change("2", None, None);
    brief.new = Some(("a", Duration::from_millis(1)));
    assert_eq!(store.swap(brief).await.unwrap(), Swapped::Done);
    tokio::time::sleep(Duration::from_millis(5)).await;
    assert_eq!(store.get(PAIR, "2").await.unwrap(), None);
    let revived = store.swap(change("2", Some("a"), Some("b"))).await;
    assert_eq!(revived.unwrap(), Swapped::Conflict);
    let added = store.swap(change("3", None, Some("a"))).await;
    assert_eq!(added.unwrap(), Swapped::Done);
}

async fn an_unknown_format_is_refused_and_left_alone(place: Place) {
    let store = place.open().await;
    store.swap(change("k", None, Some("a"))).await.unwrap();
    place.set_format(2);
    let error = super::open(&place.location).await.err().unwrap();
    assert!(format!("{error:#}").contains("has format 2"), "{error:#}");
    place.set_format(1);
    let kept = place.open().await.get(PAIR, "k").await.unwrap();
    assert_eq!(kept.as_deref(), Some("a"));
}

macro_rules! on_both {
    ($($case:ident),* $(,)?) => {
        mod on_sqlite {
            $(#[tokio::test]
            async fn $case() {
                super::$case(super::Place::sqlite().await).await;
            })*
        }
        mod on_redis {
            $(#[tokio::test]
            #[ignore = "needs redis-server"]
            async fn $case() {
                super::$case(super::Place::redis().await).await;
            })*
        }
    };
}

on_both!(
    a_swap_needs_the_value_that_is_there,
    of_many_connections_that_take_a_value_one_gets_it,
    a_full_table_refuses_new_keys_and_keeps_the_old,
    an_expired_entry_is_absent_and_leaves_room,
    an_unknown_format_is_refused_and_left_alone,
);

#[tokio::test]
async fn another_programs_database_is_refused() {
    let directory = TempDir::new().unwrap();
    let path = directory.path().join("theirs");
    let theirs = rusqlite::Connection::open(&path).unwrap();
    theirs.execute_batch("CREATE TABLE notes (text)").unwrap();
    let before = std::fs::read(&path).unwrap();
    let error = super::Sqlite::open(Some(&path)).err().unwrap();
    assert!(format!("{error:#}").contains("another program's"));
    assert_eq!(std::fs::read(&path).unwrap(), before);
}
