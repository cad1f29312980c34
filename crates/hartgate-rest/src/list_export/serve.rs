//! Answers a request for an export by asking its list, page by page.

use std::{collections::HashMap, io, net::SocketAddr, sync::Arc};

use axum::{
    Router,
    body::{Body, to_bytes},
    extract::{ConnectInfo, Request},
    http::{StatusCode, request::Parts},
    response::{IntoResponse, Response},
};
use hartgate_core::page::Page;
use serde_json::{Value, value::RawValue};
use tower::ServiceExt;

use super::columns::Column;
use crate::{
    csv_export::{BATCH_SIZE, Cell, Csv},
    problem::Problem,
};

/// The parameters that the export reads or sets itself.
const OWN_PARAMETERS: [&str; 3] = ["separator", "limit", "cursor"];

pub(super) struct Export {
    /// Serves the list as JSON.
    pub(super) lists: Router,
    /// The file's name.
    pub(super) name: String,
    /// What its path has after the list's.
    pub(super) suffix: &'static str,
    /// Where the lists are in the reply, each as names with dots between them.
    pub(super) places: &'static [&'static str],
    pub(super) columns: Vec<Column>,
    pub(super) is_paged: bool,
}

impl Export {
    pub(super) async fn serve(self: Arc<Self>, csv: Csv, request: Request) -> Response {
        let request = Arc::new(request.into_parts().0);
        let first = match self.ask(&request, None).await {
            // The list has refused the caller or a filter, and has said why.
            Ok(refusal) if refusal.status() != StatusCode::OK => return refusal,
            Ok(reply) => self.read(reply).await,
            Err(error) => Err(error),
        };
        let first = match first {
            Ok(page) => page,
            Err(error) => return Problem::new(StatusCode::INTERNAL_SERVER_ERROR, error).into_response(),
        };
        let list_heading = if self.places.len() > 1 { Some("list".into()) } else { None };
        let headings = list_heading.into_iter().chain(self.columns.iter().map(Column::heading)).collect();
        let name = self.name.clone();
        let fetch_next = move |cursor| {
            let export = self.clone();
            let request = request.clone();
            async move { export.read(export.ask(&request, Some(cursor)).await?).await }
        };
        csv.stream(&name, headings, first, fetch_next)
    }

    /// Sends the caller's request to the list, for one page.
    async fn ask(&self, original: &Parts, cursor: Option<i64>) -> io::Result<Response> {
        let is_own = |pair: &&str| OWN_PARAMETERS.contains(&pair.split('=').next().unwrap_or_default());
        let given =
            original.uri.query().unwrap_or_default().split('&').filter(|pair| !pair.is_empty() && !is_own(pair));
        let mut query: Vec<String> = given.map(String::from).collect();
        if self.is_paged {
            query.push(format!("limit={BATCH_SIZE}"));
            query.extend(cursor.map(|cursor| format!("cursor={cursor}")));
        }
        let path = original.uri.path().strip_suffix(self.suffix).unwrap_or_default();
        let mut request =
            Request::get(format!("{path}?{}", query.join("&"))).body(Body::empty()).map_err(io::Error::other)?;
        *request.headers_mut() = original.headers.clone();
        if let Some(peer) = original.extensions.get::<ConnectInfo<SocketAddr>>() {
            request.extensions_mut().insert(*peer);
        }
        self.lists.clone().oneshot(request).await.map_err(io::Error::other)
    }

    async fn read(&self, reply: Response) -> io::Result<Page<Vec<Cell>>> {
        if reply.status() != StatusCode::OK {
            return Err(io::Error::other(format!("the list answered with status {}", reply.status())));
        }
        let body = to_bytes(reply.into_body(), usize::MAX).await.map_err(io::Error::other)?;
        Ok(self.rows(&body)?)
    }

    /// Only one item at a time is parsed, since a parsed list takes many times the memory of its text.
    fn rows(&self, body: &[u8]) -> serde_json::Result<Page<Vec<Cell>>> {
        let reply: &RawValue = serde_json::from_slice(body)?;
        let mut rows = Vec::new();
        for place in self.places {
            let items: Option<Vec<&RawValue>> = serde_json::from_str(find(reply, place)?)?;
            for item in items.unwrap_or_default() {
                let item: Value = serde_json::from_str(item.get())?;
                let list = if self.places.len() > 1 { Some(Cell::text(place)) } else { None };
                rows.push(list.into_iter().chain(self.columns.iter().map(|column| column.cell(&item))).collect());
            }
        }
        let next: Option<String> = if self.is_paged { serde_json::from_str(find(reply, "next")?)? } else { None };
        Ok(Page { items: rows, next: next.and_then(|next| next.parse().ok()) })
    }
}

/// The JSON at a place in a reply, or `null` if there is none.
fn find<'a>(reply: &'a RawValue, place: &str) -> serde_json::Result<&'a str> {
    let mut json = reply.get();
    for name in place.split('.') {
        let fields: Option<HashMap<String, &RawValue>> = serde_json::from_str(json)?;
        json = fields.and_then(|mut fields| fields.remove(name)).map_or("null", RawValue::get);
    }
    Ok(json)
}
