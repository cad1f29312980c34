//! Importing the instrument list, and its preview.

use std::collections::HashMap;

use axum::{
    Json,
    extract::{Request, State},
    http::StatusCode,
};
use hartgate_assets::{
    instrument_list::{
        Column, ColumnReport, DecimalMark, InstrumentList, LeftOut, ReadOptions, RowError, SheetReport, UnitReport,
    },
    points::{fold_tag, is_placeholder},
};
use serde::{Deserialize, Serialize, de::DeserializeOwned};
use utoipa::{IntoParams, ToSchema};
use utoipa_axum::routes;

use super::{
    Routes,
    instrument_list::{ListEntry, NearMatch},
    run_to_completion,
};
use crate::{
    Api,
    access::{AtLeast, Engineer},
    extract::{self, Query},
    problem::{OrProblem, Problem, RowProblem},
    schema,
};

const MAX_LIST_BYTES: usize = 16 << 20;

pub(super) fn routes() -> Routes {
    Routes::new().routes(routes!(import_list))
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
struct ImportOptions {
    /// The character encoding, for a text that is not UTF-8, UTF-16 or Windows-1252.
    #[param(example = "windows-1252")]
    encoding: Option<String>,
    /// The decimal mark, for a file whose numbers are ambiguous.
    #[param(value_type = Option<schema::DecimalMark>)]
    decimal: Option<DecimalMark>,
    /// The sheets to read, as a JSON array of their names.
    sheets: Option<String>,
    /// What to take columns for, as a JSON object such as `{"Item": "tag", "Index!F": null}`. A key is a heading, a
    /// letter, or a sheet and a letter. Null keeps the column as text.
    columns: Option<String>,
    /// What ambiguous or unknown units stand for, as a JSON object such as `{"mmH2O": "mmH2O(4°C)"}`.
    units: Option<String>,
    /// If true, rows with errors are left out and named in `errors`, and the others are taken.
    skip_errors: Option<bool>,
    /// If true, a file without instruments empties the list.
    allow_empty: Option<bool>,
    /// If true, the file is only checked, and the list is not changed.
    preview: Option<bool>,
}

fn json_parameter<T: DeserializeOwned>(name: &str, text: Option<&str>) -> Result<Option<T>, Problem> {
    let malformed = |error| Problem::new(StatusCode::BAD_REQUEST, format!("{name}: {error}")).with_field(name);
    text.map(|text| serde_json::from_str(text).map_err(malformed)).transpose()
}

impl ImportOptions {
    fn for_reading(&self, api: &Api) -> Result<ReadOptions, Problem> {
        let devices = api.gateway.plant.devices();
        let tags = devices.iter().flat_map(|device| [device.configuration.long_tag(), device.configuration.tag()]);
        let columns: Option<HashMap<String, Option<Column>>> = json_parameter("columns", self.columns.as_deref())?;
        Ok(ReadOptions {
            encoding: self.encoding.clone(),
            decimal: self.decimal,
            sheets: json_parameter("sheets", self.sheets.as_deref())?,
            columns: columns.unwrap_or_default(),
            units: json_parameter("units", self.units.as_deref())?.unwrap_or_default(),
            skip_errors: self.skip_errors == Some(true),
            tags_in_use: tags.flatten().filter(|tag| !is_placeholder(tag)).map(fold_tag).collect(),
        })
    }
}

/// The entries that were read from the file, and how it was read.
#[derive(Serialize, ToSchema)]
struct Import {
    /// Empty unless the file is a workbook.
    sheets: Vec<ImportedSheet>,
    columns: Vec<Heading>,
    units: Vec<ImportedUnit>,
    /// The rows that are no instruments.
    left_out: Vec<LeftOutRow>,
    /// Guesses, and cells that were of no use. At most 1,000 are listed.
    warnings: Vec<RowProblem>,
    /// With `skip_errors`, what is wrong. At most 1,000 are listed.
    errors: Vec<RowProblem>,
    near_matches: Vec<NearMatch>,
    /// How many instruments the list had before.
    replaces: usize,
    items: Vec<ListEntry>,
}

#[derive(Serialize, ToSchema)]
struct ImportedSheet {
    name: String,
    /// Why it was not read; null if it was.
    skipped: Option<String>,
}

#[derive(Serialize, ToSchema)]
struct Heading {
    sheet: Option<String>,
    /// The column's name in a spreadsheet.
    letter: String,
    heading: String,
    /// Null for a column that is kept as text.
    #[schema(value_type = Option<schema::Column>)]
    read_as: Option<Column>,
    /// Its first cells.
    examples: Vec<String>,
}

#[derive(Serialize, ToSchema)]
struct ImportedUnit {
    /// As the file spells it.
    written: String,
    /// The symbols that it can stand for: none if HART has no code for it, and several if it is ambiguous.
    choices: Vec<String>,
    /// How many ranges have it.
    rows: usize,
}

#[derive(Serialize, ToSchema)]
struct LeftOutRow {
    sheet: Option<String>,
    row: u64,
    /// Its tag, or failing that its first cell.
    text: String,
    cause: String,
}

impl Import {
    fn new(api: &Api, list: InstrumentList) -> Self {
        let hierarchy = &api.gateway.hierarchy;
        let near_matches = hierarchy.discrepancies_from(list.entries.clone(), &api.gateway.plant).near_matches;
        let sheet = |SheetReport { name, skipped }| ImportedSheet { name, skipped: skipped.map(String::from) };
        let column = |ColumnReport { sheet, letter, heading, read_as, examples }| Heading {
            sheet,
            letter,
            heading,
            read_as,
            examples,
        };
        let unit = |UnitReport { written, choices, rows }| ImportedUnit {
            written,
            choices: choices.iter().map(|unit| unit.symbol.into()).collect(),
            rows,
        };
        let left_out = |LeftOut { sheet, row, text, cause }| LeftOutRow { sheet, row, text, cause };
        Self {
            sheets: list.sheets.into_iter().map(sheet).collect(),
            columns: list.columns.into_iter().map(column).collect(),
            units: list.units.into_iter().map(unit).collect(),
            left_out: list.left_out.into_iter().map(left_out).collect(),
            warnings: list.warnings.into_iter().map(Into::into).collect(),
            errors: list.errors.into_iter().map(Into::into).collect(),
            near_matches: NearMatch::all(api, near_matches),
            replaces: hierarchy.list_length(),
            items: list.entries.into_iter().map(Into::into).collect(),
        }
    }
}

/// Replace the instrument list with a workbook or a text file
///
/// A workbook is known by its content, whatever the declared type. A file with errors changes nothing; the problem's
/// `errors` names each row and cause.
#[utoipa::path(put, path = "/instrument-list", tag = "plant", params(ImportOptions),
    request_body(content = String, content_type = "text/csv", example = "tag,area,lower,upper,range_unit\nLT-101,Tank farm,0,8,m\n"),
    responses((status = 200, description = "The new list", body = Import)))]
async fn import_list(
    AtLeast(caller): Engineer,
    State(api): State<Api>,
    Query(options): Query<ImportOptions>,
    request: Request,
) -> Result<Json<Import>, Problem> {
    let file = extract::body(request, MAX_LIST_BYTES).await?;
    let for_reading = options.for_reading(&api)?;
    let reading_api = api.clone();
    let read = tokio::task::spawn_blocking(move || {
        InstrumentList::read_with(&file, &for_reading)
            .map(|list| (list.entries.clone(), Import::new(&reading_api, list)))
    });
    let (entries, import) = read.await?.map_err(Problem::from_row_errors)?;
    if options.preview == Some(true) {
        return Ok(Json(import));
    }
    if entries.is_empty() && options.allow_empty != Some(true) {
        let cause = "the file has no instruments (to empty the list, add allow_empty=true)";
        return Err(Problem::from_row_errors(vec![RowError::of_file(cause)]));
    }
    run_to_completion(async move { api.gateway.hierarchy.replace_list(&caller, entries).await.or_problem(&caller) })
        .await?;
    Ok(Json(import))
}
