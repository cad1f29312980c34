//! The columns of a list, from its schema, and an item's cell in each.
//!
//! They do not depend on the items, so an empty list has its headings too, and a program finds the same columns each time.

use hartgate_core::clock::Time;
use serde_json::Value;

use crate::csv_export::{Cell, UTC_SUFFIX};

/// An object that is nested deeper stays JSON. This also ends the walk through a schema that contains itself.
const MAX_DEPTH: usize = 4;
/// Texts in hex digits, which a spreadsheet would take for numbers.
const HEX_FIELDS: [&str; 4] = ["id", "device", "replaced_by", "additional_status"];

#[derive(Debug, Clone, PartialEq, Eq)]
pub(super) struct Column {
    /// The names that lead from an item to the value.
    path: Vec<String>,
    is_time: bool,
}

impl Column {
    pub(super) fn heading(&self) -> String {
        self.path.join(".") + if self.is_time { UTC_SUFFIX } else { "" }
    }

    pub(super) fn cell(&self, item: &Value) -> Cell {
        match self.path.iter().fold(item, |value, name| &value[name]) {
            Value::Null => Cell::Text(None),
            Value::Number(number) => Cell::Number(number.as_f64()),
            Value::String(text) if self.is_time => text.parse::<Time>().map_or_else(|_| Cell::text(text), Cell::Time),
            Value::String(text) if self.is_hex(text) => Cell::id(text),
            Value::Array(parts) if !parts.iter().any(|part| part.is_object() || part.is_array()) => {
                Cell::text(parts.iter().map(plain_text).collect::<Vec<_>>().join("; "))
            }
            other => Cell::text(plain_text(other)),
        }
    }

    fn is_hex(&self, text: &str) -> bool {
        !text.is_empty() && self.path.last().is_some_and(|name| HEX_FIELDS.contains(&name.as_str()))
    }
}

fn plain_text(value: &Value) -> String {
    value.as_str().map_or_else(|| value.to_string(), String::from)
}

/// The named schemas of an OpenAPI document.
#[derive(Clone, Copy)]
pub(super) struct Schemas<'a>(pub(super) &'a Value);

impl<'a> Schemas<'a> {
    /// The columns of the lists at these places of a reply, or `None` if one of them is no list.
    pub(super) fn columns(self, reply: &'a Value, places: &[&str]) -> Option<Vec<Column>> {
        let mut columns = Vec::new();
        for place in places {
            let list = place.split('.').try_fold(reply, |schema, name| self.property(schema, name))?;
            let item = self.parts(list).into_iter().find_map(|part| part.get("items"))?;
            self.add_columns(item, Vec::new(), &mut columns);
        }
        Some(columns)
    }

    pub(super) fn property(self, schema: &'a Value, name: &str) -> Option<&'a Value> {
        self.parts(schema).into_iter().find_map(|part| part["properties"].get(name))
    }

    /// A schema with all that it refers to or is made of. A flattened or optional field gives several.
    fn parts(self, schema: &'a Value) -> Vec<&'a Value> {
        if let Some(name) = schema["$ref"].as_str().and_then(|reference| reference.rsplit('/').next()) {
            return self.parts(&self.0[name]);
        }
        let inner = ["allOf", "oneOf", "anyOf"].into_iter().filter_map(|key| schema[key].as_array()).flatten();
        [schema].into_iter().chain(inner.flat_map(|part| self.parts(part))).collect()
    }

    fn add_columns(self, schema: &'a Value, path: Vec<String>, columns: &mut Vec<Column>) {
        let parts = self.parts(schema);
        let properties: Vec<_> = parts.iter().filter_map(|part| part["properties"].as_object()).flatten().collect();
        if properties.is_empty() || path.len() >= MAX_DEPTH {
            if columns.iter().all(|column| column.path != path) {
                columns.push(Column { path, is_time: parts.iter().any(|part| part["format"] == "date-time") });
            }
            return;
        }
        for (name, property) in properties {
            self.add_columns(property, path.iter().chain([name]).cloned().collect(), columns);
        }
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn nested_optional_and_flattened_fields_each_get_a_column_in_their_order() {
        let named = json!({
            "Stamp": {"type": "string", "format": "date-time"},
            "Range": {"properties": {"upper": {"type": "number"}, "lower": {"type": "number"}}},
            "Item": {"allOf": [
                {"properties": {"id": {"type": "string"}, "tags": {"type": "array", "items": {"type": "string"}}}},
                {"properties": {
                    "range": {"oneOf": [{"type": "null"}, {"$ref": "#/components/schemas/Range"}]},
                    "seen": {"oneOf": [{"type": "null"}, {"$ref": "#/components/schemas/Stamp"}]},
                    "details": {"type": "object"},
                }},
            ]},
        });
        let reply = json!({"properties": {"items": {"type": "array", "items": {"$ref": "#/components/schemas/Item"}}}});
        assert_eq!(Schemas(&named).columns(&reply, &["other"]), None);
        let columns = Schemas(&named).columns(&reply, &["items"]).unwrap();
        let headings: Vec<_> = columns.iter().map(Column::heading).collect();
        assert_eq!(headings, ["id", "tags", "range.upper", "range.lower", "seen_utc", "details"]);

        let item = json!({
            "id": "22e6000001", "tags": ["a", "b"], "range": null, "seen": "1970-01-01T00:00:00.000Z", "details": {"a": 1},
        });
        let cells: Vec<_> = columns.iter().map(|column| column.cell(&item)).collect();
        let empty = || Cell::Text(None);
        let texts = [Cell::text("#22e6000001"), Cell::text("a; b"), empty(), empty()];
        assert_eq!(cells[..4], texts);
        assert_eq!(cells[4..], [Cell::Time(Time::UNIX_EPOCH), Cell::text(r#"{"a":1}"#)]);
    }
}
