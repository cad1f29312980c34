//! CSV that a spreadsheet opens correctly: UTF-8 with a byte-order mark, and text that stays text.

use std::{io, sync::Arc};

use axum::{
    body::{Body, Bytes},
    extract::FromRequestParts,
    http::{header, request::Parts},
    response::{IntoResponse, Response},
};
use futures_util::{StreamExt, TryFutureExt, stream};
use hartgate_assets::calendar::TimeZone;
use hartgate_core::{clock::Time, page::Page, storage::StoreError};
use serde::Deserialize;
use utoipa::{IntoParams, ToSchema};

use crate::{Api, extract::Query, problem::Problem};

/// Items fetched at a time, however long the export is.
pub(crate) const BATCH_SIZE: u32 = 2000;
/// Ends the heading of a column of times. Each such column is repeated in the plant's time zone, after all others.
pub(crate) const UTC_SUFFIX: &str = "_utc";
const TIME_FORMAT: &str = "%Y-%m-%d %H:%M:%S%.3f";

#[derive(Debug, Clone, Copy, Default, PartialEq, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Separator {
    #[default]
    Comma,
    Semicolon,
}

#[derive(Debug, Clone, Copy, Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
pub(crate) struct CsvOptions {
    /// `semicolon` also writes numbers with a decimal comma, as spreadsheets in most of Europe expect.
    #[param(inline)]
    separator: Option<Separator>,
}

/// How one request wants its file.
#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct Csv {
    separator: Separator,
    zone: TimeZone,
}

impl FromRequestParts<Api> for Csv {
    type Rejection = Problem;

    async fn from_request_parts(parts: &mut Parts, api: &Api) -> Result<Self, Problem> {
        let Query(CsvOptions { separator }) = Query::from_request_parts(parts, api).await?;
        Ok(Self { separator: separator.unwrap_or_default(), zone: api.gateway.calendar.zone() })
    }
}

#[derive(Debug, PartialEq)]
pub(crate) enum Cell {
    Text(Option<String>),
    Number(Option<f64>),
    Time(Time),
}

impl Cell {
    pub(crate) fn text(text: impl ToString) -> Self {
        Self::Text(Some(text.to_string()))
    }

    /// Without the `#`, an instrument's id such as 2264100076 or 22e6000001 would be taken for a number.
    pub(crate) fn id(id: impl std::fmt::Display) -> Self {
        Self::text(format_args!("#{id}"))
    }
}

impl Csv {
    fn uses_semicolons(self) -> bool {
        self.separator == Separator::Semicolon
    }

    fn format_cell(self, cell: Cell) -> String {
        match cell {
            // A spreadsheet would run it as a formula.
            Cell::Text(Some(text)) if text.trim_start().starts_with(['=', '+', '-', '@']) => format!("'{text}"),
            Cell::Text(text) => text.unwrap_or_default(),
            Cell::Number(Some(number)) if self.uses_semicolons() => number.to_string().replace('.', ","),
            Cell::Number(number) => number.map(|number| number.to_string()).unwrap_or_default(),
            Cell::Time(time) => time.format(TIME_FORMAT).to_string(),
        }
    }

    fn format_rows(self, rows: impl IntoIterator<Item = Vec<Cell>>) -> Bytes {
        let mut out = String::new();
        let separator = if self.uses_semicolons() { ";" } else { "," };
        for row in rows {
            let mut cells = Vec::new();
            for cell in row {
                let is_text = matches!(cell, Cell::Text(_));
                let text = self.format_cell(cell);
                // Either separator is quoted, so that a spreadsheet set for the other cannot split a
                // formula off a text.
                if is_text && text.contains([',', ';', '\t', '"', '\r', '\n']) {
                    cells.push(format!("\"{}\"", text.replace('"', "\"\"")));
                } else {
                    cells.push(text);
                }
            }
            out += &cells.join(separator);
            out += "\r\n";
        }
        out.into()
    }

    /// Formats rows, each with the local time of its cells at these positions.
    fn format_page(self, mut rows: Vec<Vec<Cell>>, times: &[usize]) -> Bytes {
        for row in &mut rows {
            for at in times {
                let local = match row.get(*at) {
                    Some(Cell::Time(time)) => Some(self.zone.local(*time).format(TIME_FORMAT).to_string()),
                    _ => None,
                };
                row.push(Cell::Text(local));
            }
        }
        self.format_rows(rows)
    }

    /// Sends every page of a list as one file. `fetch` gives the rows after a cursor.
    pub(crate) async fn download<F>(
        self,
        name: &str,
        headings: &[&str],
        fetch: impl Fn(Option<i64>) -> F + Send + 'static,
    ) -> Result<Response, Problem>
    where
        F: Future<Output = Result<Page<Vec<Cell>>, StoreError>> + Send + 'static,
    {
        // A failure on the first page can still become an error response. A later one aborts the download.
        let first = fetch(None).await?;
        let fetch_next = move |cursor| fetch(Some(cursor)).map_err(io::Error::other);
        Ok(self.stream(name, headings.iter().map(ToString::to_string).collect(), first, fetch_next))
    }

    /// Sends a first page, and then those that `fetch_next` gives.
    pub(crate) fn stream<F>(
        self,
        name: &str,
        headings: Vec<String>,
        first: Page<Vec<Cell>>,
        fetch_next: impl Fn(i64) -> F + Send + 'static,
    ) -> Response
    where
        F: Future<Output = io::Result<Page<Vec<Cell>>>> + Send + 'static,
    {
        let times: Arc<[usize]> = (0..headings.len()).filter(|at| headings[*at].ends_with(UTC_SUFFIX)).collect();
        let local =
            times.iter().map(|at| format!("{}_local ({})", headings[*at].trim_end_matches(UTC_SUFFIX), self.zone));
        let headings = headings.iter().cloned().chain(local).map(Cell::text).collect();
        let start = ["\u{FEFF}".into(), self.format_rows([headings]), self.format_page(first.items, &times)];
        let rest = stream::try_unfold(first.next, move |cursor| {
            let page = cursor.map(&fetch_next);
            let times = times.clone();
            async move {
                let Some(page) = page else { return io::Result::Ok(None) };
                let Page { items, next } = page.await?;
                Ok(Some((self.format_page(items, &times), next)))
            }
        });
        let name = name.replace(|character: char| !character.is_ascii_alphanumeric() && !"-_".contains(character), "_");
        let headers = [
            (header::CONTENT_TYPE, "text/csv; charset=utf-8".into()),
            (header::CONTENT_DISPOSITION, format!("attachment; filename=\"{name}.csv\"")),
        ];
        (headers, Body::from_stream(stream::iter(start).map(Ok).chain(rest))).into_response()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn row() -> [Vec<Cell>; 1] {
        let texts = ["=1+1", " @A1", "a;=1", "say \"hi\"", "°C"].map(Cell::text);
        [texts
            .into_iter()
            .chain([Cell::Number(Some(-1.5)), Cell::Number(None), Cell::Time(Time::UNIX_EPOCH)])
            .collect()]
    }

    #[test]
    fn escapes_formulas_and_separators_in_text_but_not_in_numbers() {
        let written = |separator| Csv { separator, zone: TimeZone::default() }.format_rows(row());
        assert_eq!(
            written(Separator::Comma),
            "'=1+1,' @A1,\"a;=1\",\"say \"\"hi\"\"\",°C,-1.5,,1970-01-01 00:00:00.000\r\n"
        );
        assert_eq!(
            written(Separator::Semicolon),
            "'=1+1;' @A1;\"a;=1\";\"say \"\"hi\"\"\";°C;-1,5;;1970-01-01 00:00:00.000\r\n"
        );
    }

    #[tokio::test]
    async fn every_page_is_sent_with_its_local_times_after_the_other_columns() {
        let csv = Csv { separator: Separator::Comma, zone: "Europe/Berlin".parse().unwrap() };
        let fetch = |cursor: Option<i64>| {
            let time = if cursor.is_none() { "2026-07-01T22:30:00Z" } else { "2026-01-01T22:30:00Z" };
            let row = vec![Cell::Time(time.parse().unwrap()), Cell::text("a"), Cell::Text(None)];
            std::future::ready(Ok(Page { items: vec![row], next: cursor.is_none().then_some(1) }))
        };
        let file = csv.download("name", &["time_utc", "tag", "end_utc"], fetch).await.unwrap().into_body();
        assert_eq!(
            axum::body::to_bytes(file, 1000).await.unwrap(),
            "\u{FEFF}time_utc,tag,end_utc,time_local (Europe/Berlin),end_local (Europe/Berlin)\r\n\
             2026-07-01 22:30:00.000,a,,2026-07-02 00:30:00.000,\r\n\
             2026-01-01 22:30:00.000,a,,2026-01-01 23:30:00.000,\r\n"
        );
    }
}
