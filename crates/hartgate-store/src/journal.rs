//! Adding to the audit trail, and listing it.

use async_trait::async_trait;
use hartgate_core::{
    audit::{
        ChainHead, Event, EventFilter, EventKind, Journal, StoredEvent, TrailRow, Verification, WriteOutcome,
        WriteResult,
    },
    page::Page,
    storage::{Change, StoreError},
};
use serde_json::{Map, Value};
use sqlx::{FromRow, QueryBuilder, Row as _, sqlite::SqliteRow};

use crate::{
    Store, bounds,
    chain::{self, ChainEnds, HOUR, OUTCOME, Row, lossy_text},
    evict, time,
};

const SELECT_WITH_OUTCOME: &str = "SELECT e.*, o.id AS ended_id, o.outcome AS ended, o.details AS ended_details \
    FROM events e LEFT JOIN events o ON o.concludes = e.id WHERE ";

/// A row's kind, outcome and details.
type Decoded = (EventKind, Option<WriteOutcome>, Map<String, Value>);

/// A row, with the row that gives its outcome.
struct Listed {
    row: Row,
    ended_id: Option<i64>,
    ended: Option<String>,
    ended_details: Option<String>,
}

impl FromRow<'_, SqliteRow> for Listed {
    fn from_row(row: &SqliteRow) -> sqlx::Result<Self> {
        Ok(Self {
            row: Row::from_row(row)?,
            ended_id: row.try_get("ended_id")?,
            ended: lossy_text(row, "ended")?,
            ended_details: lossy_text(row, "ended_details")?,
        })
    }
}

impl Listed {
    /// Decodes the columns that can be damaged.
    fn decode(&self) -> Result<Decoded, &'static str> {
        let kind = self.row.kind.parse().map_err(|_| "its kind is not known")?;
        let mut details: Map<String, Value> =
            serde_json::from_str(&self.row.details).map_err(|_| "its details are damaged")?;
        if let Some(text) = &self.ended_details {
            details.extend(serde_json::from_str::<Map<_, _>>(text).map_err(|_| "its outcome is damaged")?);
        }
        let outcome = match (kind, &self.ended) {
            (_, Some(outcome)) => Some(outcome.parse().map_err(|_| "its outcome is damaged")?),
            (EventKind::Write, None) => Some(WriteOutcome::Pending),
            (EventKind::Refused, None) => Some(WriteOutcome::Refused),
            _ => None,
        };
        Ok((kind, outcome, details))
    }

    fn into_event(self) -> StoredEvent {
        let decoded = self.decode();
        let Row { id, device, channel, actor, source, mut message, .. } = self.row;
        let (kind, outcome, mut details) = decoded.unwrap_or_else(|cause| {
            message = format!("this row cannot be read, because {cause}; its message is \"{message}\"");
            (EventKind::Damaged, None, Map::new())
        });
        if let Some(outcome_row) = self.ended_id {
            details.insert("outcome_row".into(), outcome_row.into());
        }
        let time = time(self.row.time);
        let command = self.row.command.and_then(|command| command.try_into().ok());
        let event = Event { time, kind, device, channel, actor, source, command, message, details };
        StoredEvent { id, outcome, event }
    }
}

impl Store {
    /// Adds rows to the audit trail within a transaction, and returns the id of the last.
    pub(crate) async fn add_rows(
        &self,
        connection: &mut sqlx::SqliteConnection,
        rows: Vec<Row>,
    ) -> Result<i64, StoreError> {
        let has_action = rows.iter().any(Row::is_action);
        let id = chain::extend(&mut *connection, rows).await.map_err(self.records.failed())?;
        evict::make_room(connection, self.limits.events, has_action).await.map_err(self.records.failed())?;
        Ok(id)
    }
}

#[async_trait]
impl Journal for Store {
    async fn append(&self, events: &[Event], results: &[WriteResult]) -> Result<i64, StoreError> {
        let rows: Vec<Row> = results.iter().map(Row::from).chain(events.iter().map(Row::from)).collect();
        let mut transaction = self.records.write().await?;
        let id = self.add_rows(&mut transaction, rows).await?;
        transaction.commit().await.map_err(self.records.failed())?;
        Ok(id)
    }

    async fn append_with_changes(&self, event: &Event, changes: &[Change]) -> Result<i64, StoreError> {
        let mut transaction = self.records.write().await?;
        crate::state::apply(&mut transaction, changes).await.map_err(self.records.failed())?;
        let id = self.add_rows(&mut transaction, vec![Row::from(event)]).await?;
        transaction.commit().await.map_err(self.records.failed())?;
        Ok(id)
    }

    async fn events(&self, filter: &EventFilter) -> Result<Page<StoredEvent>, StoreError> {
        let window = &filter.window;
        let (from, to) = bounds(window);
        let mut first = 0;
        let mut last = window.cursor.map_or(i64::MAX, |cursor| cursor.saturating_sub(1));
        if window.from.is_some() || window.to.is_some() {
            let hours = sqlx::query_as("SELECT min(first_id), max(last_id) FROM hours WHERE hour BETWEEN ? AND ?");
            let hours = hours.bind(from.div_euclid(HOUR)).bind(to.div_euclid(HOUR));
            let ids: (Option<i64>, Option<i64>) =
                hours.fetch_one(&self.records.readers).await.map_err(self.records.failed())?;
            first = ids.0.unwrap_or(0);
            last = last.min(ids.1.unwrap_or(0));
        }
        let mut query = QueryBuilder::new(SELECT_WITH_OUTCOME);
        query.push("e.kind <> ");
        query.push_bind(OUTCOME).push(" AND e.id BETWEEN ").push_bind(first).push(" AND ").push_bind(last);
        query.push(" AND e.time BETWEEN ").push_bind(from).push(" AND ").push_bind(to);
        let kind = filter.kind.map(EventKind::as_str);
        let wanted = [("device", filter.device.as_deref()), ("kind", kind)];
        for (column, value) in wanted.into_iter().filter_map(|(column, value)| Some((column, value?))) {
            // The plus keeps SQLite to the device's index, which narrows the search most.
            let is_indexed = column == "device" || filter.device.is_none();
            query.push(if is_indexed { " AND e." } else { " AND +e." }).push(column).push(" = ").push_bind(value);
        }
        if let Some(actor) = &filter.actor {
            query.push(if filter.device.is_none() { " AND e.actor IN (" } else { " AND +e.actor IN (" });
            let mut list = query.separated(", ");
            for spelling in self.spellings_of(actor).await? {
                list.push_bind(spelling);
            }
            query.push(")");
        }
        query.push(" ORDER BY e.id DESC LIMIT ").push_bind(i64::from(window.limit) + 1);
        let rows: Vec<Listed> =
            query.build_query_as().fetch_all(&self.records.readers).await.map_err(self.records.failed())?;
        let events = rows.into_iter().map(Listed::into_event).collect();
        Ok(Page::cut(events, window.limit, |event| event.id))
    }

    async fn event(&self, id: i64) -> Result<Option<StoredEvent>, StoreError> {
        let mut query = QueryBuilder::new(SELECT_WITH_OUTCOME);
        query.push("e.id = coalesce((SELECT w.id FROM events r JOIN events w ON w.id = r.concludes WHERE r.id = ");
        query.push_bind(id).push(" AND r.kind = ").push_bind(OUTCOME).push("), ").push_bind(id).push(")");
        let row: Option<Listed> =
            query.build_query_as().fetch_optional(&self.records.readers).await.map_err(self.records.failed())?;
        Ok(row.map(Listed::into_event))
    }

    async fn rows_after(&self, id: i64, limit: u32) -> Result<Vec<TrailRow>, StoreError> {
        let query = sqlx::query_as("SELECT * FROM events WHERE id > ? ORDER BY id LIMIT ?").bind(id).bind(limit);
        let rows: Vec<Row> = query.fetch_all(&self.records.readers).await.map_err(self.records.failed())?;
        let mut trail = Vec::new();
        for row in rows {
            let id = row.id;
            let time = time(row.time);
            let write = if row.kind == OUTCOME { self.event(id).await? } else { None };
            let alone = Listed { row, ended_id: None, ended: None, ended_details: None };
            trail.push(TrailRow { id, time, stored: write.unwrap_or_else(|| alone.into_event()) });
        }
        Ok(trail)
    }

    async fn head(&self) -> Result<ChainHead, StoreError> {
        let mut reader = self.records.readers.acquire().await.map_err(self.records.failed())?;
        let ends = ChainEnds::read(&mut reader).await.map_err(self.records.failed())?;
        Ok(ChainHead { id: ends.head_id, hash: ends.head_hash })
    }

    async fn verify(&self, kept: Option<&ChainHead>) -> Result<Verification, StoreError> {
        let mut reader = self.records.readers.begin().await.map_err(self.records.failed())?;
        crate::verify::verify(&mut reader, kept).await.map_err(self.records.failed())
    }
}

impl Store {
    /// The actors in the trail whose name is this one in some letter case.
    async fn spellings_of(&self, name: &str) -> Result<Vec<String>, StoreError> {
        // This jumps through the index from one name to the next, where DISTINCT would read all of it.
        let actors = sqlx::query_scalar(
            "WITH RECURSIVE actors (name) AS (SELECT min(actor) FROM events UNION ALL \
             SELECT (SELECT min(actor) FROM events WHERE actor > name) FROM actors WHERE name IS NOT NULL) \
             SELECT CAST(name AS BLOB) FROM actors WHERE name IS NOT NULL",
        );
        let actors: Vec<Vec<u8>> = actors.fetch_all(&self.records.readers).await.map_err(self.records.failed())?;
        let wanted = name.trim().to_lowercase();
        let actors = actors.into_iter().filter_map(|actor| String::from_utf8(actor).ok());
        Ok(actors.filter(|actor| actor.to_lowercase() == wanted).collect())
    }

    pub(crate) async fn conclude_interrupted_writes(&self) -> Result<(), StoreError> {
        // Earlier runs' writes were concluded when the run after them started. A run's first write can be stored
        // before its start is, so this looks one start further back.
        let open = sqlx::query_scalar(
            "SELECT id FROM events e WHERE kind = ? \
             AND id > coalesce((SELECT id FROM events WHERE kind = ? ORDER BY id DESC LIMIT 1 OFFSET 1), 0) \
             AND NOT EXISTS (SELECT 1 FROM events o WHERE o.concludes = e.id)",
        );
        let open = open.bind(EventKind::Write.as_str()).bind(EventKind::Started.as_str());
        let open: Vec<i64> = open.fetch_all(&self.records.writer).await.map_err(self.records.failed())?;
        let details = Map::from_iter([("result".into(), "the gateway stopped before the outcome was known".into())]);
        let unknown = |write| WriteResult {
            write,
            time: chrono::Utc::now(),
            outcome: WriteOutcome::Unknown,
            details: details.clone(),
        };
        if !open.is_empty() {
            self.append(&[], &open.into_iter().map(unknown).collect::<Vec<_>>()).await?;
        }
        Ok(())
    }
}
