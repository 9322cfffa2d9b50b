//! rosbag2's SQLite storage.

use std::collections::BTreeMap;
use std::fs::File;
use std::os::unix::ffi::OsStrExt;
use std::path::Path;
use std::sync::Arc;

use rusqlite::{Connection, OpenFlags};
use surefoot_types::Stamp;
use tempfile::NamedTempFile;

use super::source::Source;
use crate::error::{Malformed, Parsed};
use crate::message::{Encoding, Message, Topic};

const BY_TIME: &str = "SELECT timestamp, id, topic_id, data FROM messages WHERE timestamp >= ?1 \
                       AND (timestamp > ?1 OR id > ?2) ORDER BY timestamp, id LIMIT 1";
/// For a file without the index on time, or whose index was lost with its end.
const AS_WRITTEN: &str =
    "SELECT timestamp, id, topic_id, data FROM messages WHERE id > ?2 ORDER BY id LIMIT 1";

impl From<rusqlite::Error> for Malformed {
    fn from(error: rusqlite::Error) -> Self {
        Self::because(error)
    }
}

/// Sorts messages by time, then by the order in which they were written.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct RowKey {
    timestamp: i64,
    id: i64,
}

pub(super) struct Database {
    connection: Connection,
    topics: BTreeMap<i64, Arc<Topic>>,
    /// Selects the message after `last`.
    query: &'static str,
    last: RowKey,
    rows_read: u64,
    rows: i64,
    /// Whether the file was cut within a page. SQLite fills the rest with zeros, which may corrupt the last message.
    ends_in_page: bool,
    /// In such a file, each message waits here until another has followed it.
    held_back: Option<Message>,
    /// Deleted when the database is dropped.
    _decompressed: Option<NamedTempFile>,
}

impl Database {
    pub(super) fn open(path: &Path, compressed: bool) -> Parsed<Self> {
        let decompressed = compressed.then(|| decompress(path)).transpose()?;
        let path = decompressed.as_ref().map_or(path, NamedTempFile::path);
        let connection = Connection::open_with_flags(
            uri(path),
            OpenFlags::SQLITE_OPEN_READ_ONLY | OpenFlags::SQLITE_OPEN_URI,
        )?;
        // With this, SQLite reads a file that is shorter than its header says, instead of refusing it whole.
        connection.execute_batch("PRAGMA writable_schema = ON")?;
        let topic = |row: &rusqlite::Row| {
            let encoding = if row.get::<_, String>(3)? == "cdr" { Encoding::Cdr } else { Encoding::Foreign };
            Ok((row.get(0)?, Topic::new(&row.get::<_, String>(1)?, &row.get::<_, String>(2)?, encoding)))
        };
        let topics = (connection.prepare("SELECT id, name, type, serialization_format FROM topics")?)
            .query_map([], topic)?
            .collect::<rusqlite::Result<_>>()?;
        let number = |query: &str| connection.query_row(query, [], |row| row.get::<_, i64>(0));
        let indexed =
            number("SELECT count(*) FROM messages INDEXED BY timestamp_idx WHERE timestamp >= 0").is_ok();
        let query = if indexed { BY_TIME } else { AS_WRITTEN };
        let rows = number("SELECT max(id) FROM messages").unwrap_or(i64::MAX);
        let ends_in_page = std::fs::metadata(path)?.len() % number("PRAGMA page_size")?.max(1) as u64 != 0;
        Ok(Self {
            connection,
            topics,
            query,
            last: RowKey { timestamp: i64::MIN, id: i64::MIN },
            rows_read: 0,
            rows,
            ends_in_page,
            held_back: None,
            _decompressed: decompressed,
        })
    }

    fn next_row(&mut self) -> Parsed<Option<Message>> {
        let mut statement = self.connection.prepare_cached(self.query)?;
        let mut rows = statement.query([self.last.timestamp, self.last.id])?;
        let Some(row) = rows.next()? else { return Ok(None) };
        let key = RowKey { timestamp: row.get(0)?, id: row.get(1)? };
        // A damaged tree could lead back to an earlier row, and so round for ever.
        let advances = if self.query == BY_TIME { key > self.last } else { key.id > self.last.id };
        if !advances {
            return Err(Malformed::because("its rows are out of order"));
        }
        self.last = key;
        self.rows_read += 1;
        let topic =
            self.topics.get(&row.get(2)?).ok_or_else(|| Malformed::because("a message has no topic"))?;
        Ok(Some(Message { topic: topic.clone(), received: Stamp(key.timestamp), data: row.get(3)? }))
    }
}

impl Source for Database {
    fn topics(&self) -> Vec<Arc<Topic>> {
        self.topics.values().cloned().collect()
    }

    fn next(&mut self, _: &mut Vec<String>) -> Parsed<Option<Message>> {
        if !self.ends_in_page {
            return self.next_row();
        }
        loop {
            let message = self.next_row()?.ok_or_else(|| Malformed::because("it ends within a page"))?;
            if let Some(earlier) = self.held_back.replace(message) {
                return Ok(Some(earlier));
            }
        }
    }

    fn progress(&self) -> f64 {
        self.rows_read as f64 / self.rows.max(1) as f64
    }
}

/// SQLite needs to seek, so a compressed file is unpacked into the temporary folder.
fn decompress(path: &Path) -> Parsed<NamedTempFile> {
    let mut plain = NamedTempFile::new()?;
    match std::io::copy(&mut zstd::Decoder::new(File::open(path)?)?, &mut plain) {
        Err(error) if error.kind() != std::io::ErrorKind::UnexpectedEof => Err(Malformed(format!(
            "it cannot be unpacked into {} (set by TMPDIR): {error}",
            std::env::temp_dir().display()
        ))),
        _ => Ok(plain),
    }
}

/// The URI to open. With `immutable`, SQLite can read in a read-only folder and leaves no files behind. But it then
/// ignores the write-ahead log, so that is left out if a killed recorder has left one.
fn uri(path: &Path) -> String {
    let escaped: String = path.as_os_str().as_bytes().iter().map(|byte| format!("%{byte:02x}")).collect();
    let mut log = path.as_os_str().to_owned();
    log.push("-wal");
    let has_log = std::fs::metadata(log).is_ok_and(|log| log.len() > 0);
    format!("file:{escaped}{}", if has_log { "" } else { "?immutable=1" })
}
