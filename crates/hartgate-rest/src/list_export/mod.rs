//! Gives every list a CSV export, so that no route has to remember it.
//!
//! A `GET` route whose reply has `items` gets a twin that ends in `.csv`, unless it has one of its own. The twin asks
//! the route itself, so the two have the same role and the same filters. Its columns come from the route's schema.

mod columns;
mod serve;

use std::sync::Arc;

use axum::{Router, extract::Request, routing::get};
use serde_json::{Value, json};

use self::{columns::Schemas, serve::Export};
use crate::{Api, csv_export::Csv};

const PREFIX: &str = "/api/v1/";
const ITEMS: &[&str] = &["items"];

/// Lists that are not a reply's `items`: the route, what the export adds to its path, and the lists' places in the reply.
/// An export of several lists names each row's list in its first column.
const OTHER_LISTS: &[(&str, &str, &[&str])] = &[
    ("commissioning-jobs/{id}", "/items.csv", ITEMS),
    ("handover", "/signatures.csv", &["signatures"]),
    ("descriptions", ".csv", &["items", "errors"]),
    ("devices/{id}", "/device-variables.csv", &["device_variables"]),
    ("devices/{id}", "/neighbours.csv", &["wireless.neighbours"]),
    (
        "instrument-list/report",
        ".csv",
        &["missing", "unlisted", "ranged_differently", "damped_differently", "near_matches"],
    ),
    ("points/{tag}", "/installations.csv", &["installations"]),
];

/// The exports of the routes in `document`, which `lists` serves. It also adds them to the document.
pub(crate) fn routes(lists: &Router, document: &mut Value) -> Router<Api> {
    let paths: Vec<String> =
        document["paths"].as_object().into_iter().flatten().map(|(path, _)| path.clone()).collect();
    let others = OTHER_LISTS.iter().map(|(route, suffix, places)| (format!("{PREFIX}{route}"), *suffix, *places));
    // The router cannot match a suffix after a parameter.
    let plain = paths.into_iter().filter(|path| !path.ends_with('}')).map(|path| (path, ".csv", ITEMS));
    let mut router = Router::new();
    for (route, suffix, places) in others.chain(plain) {
        let path = format!("{route}{suffix}");
        if document["paths"].get(&path).is_some() {
            continue;
        }
        let operation = &document["paths"][&route]["get"];
        let reply = &operation["responses"]["200"]["content"]["application/json"]["schema"];
        let schemas = Schemas(&document["components"]["schemas"]);
        let Some(columns) = schemas.columns(reply, places) else { continue };
        let is_paged = schemas.property(reply, "next").is_some();
        let name = path.trim_start_matches(PREFIX).trim_end_matches(".csv").split('/');
        let name = name.filter(|part| !part.starts_with('{')).collect::<Vec<_>>().join("-");
        let described = describe(operation, &route, &name);
        document["paths"][&path] = json!({"get": described});
        let export = Arc::new(Export { lists: lists.clone(), name, suffix, places, columns, is_paged });
        router = router.route(&path, get(move |csv: Csv, request: Request| export.clone().serve(csv, request)));
    }
    router
}

/// The export's operation in the document: its list's, without the paging and with a CSV file as the reply.
fn describe(list: &Value, route: &str, name: &str) -> Value {
    let is_paging = |parameter: &&Value| parameter["name"] == "limit" || parameter["name"] == "cursor";
    let inherited = list["parameters"].as_array().into_iter().flatten().filter(|parameter| !is_paging(parameter));
    let separator = json!({
        "name": "separator",
        "in": "query",
        "description": "`semicolon` also writes numbers with a decimal comma, as spreadsheets in most of Europe expect.",
        "required": false,
        "schema": {"type": "string", "enum": ["comma", "semicolon"]},
    });
    let mut export = list.clone();
    export["operationId"] = format!("export_{}_csv", name.replace('-', "_")).into();
    export["summary"] = format!("Export `{}` as CSV", route.trim_start_matches(PREFIX)).into();
    export["parameters"] = inherited.cloned().chain([separator]).collect();
    export["responses"]["200"] =
        json!({"description": "Every matching item", "content": {"text/csv": {"schema": {"type": "string"}}}});
    export
}

#[cfg(test)]
mod tests {
    use std::collections::HashMap;

    use axum::{Json, body::Body, extract::Query};

    use super::*;

    #[tokio::test]
    async fn an_export_follows_the_cursor_to_the_last_page_and_passes_its_filters_on() {
        let list = |Query(query): Query<HashMap<String, String>>| async move {
            let page: u32 = query.get("cursor").map_or(3, |cursor| cursor.parse().unwrap());
            let next = if page > 1 { Some((page - 1).to_string()) } else { None };
            Json(json!({"items": [{"page": page, "kind": query["kind"]}], "next": next}))
        };
        let reply = json!({"properties": {"items": {"items": {"properties": {"page": {}, "kind": {}}}}}});
        let export = Export {
            lists: Router::new().route("/things", get(list)),
            name: "things".into(),
            suffix: ".csv",
            places: ITEMS,
            columns: Schemas(&Value::Null).columns(&reply, ITEMS).unwrap(),
            is_paged: true,
        };
        let request = Request::get("/things.csv?kind=a%26b&cursor=1&limit=1").body(Body::empty()).unwrap();
        let file = Arc::new(export).serve(Csv::default(), request).await.into_body();
        assert_eq!(axum::body::to_bytes(file, 1000).await.unwrap(), "\u{FEFF}page,kind\r\n3,a&b\r\n2,a&b\r\n1,a&b\r\n");
    }
}
