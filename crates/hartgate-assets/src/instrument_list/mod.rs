//! Reads an instrument list as a plant keeps it, from a workbook or from text.
//!
//! `text_file` and `workbook` give sheets of cells. In each, `header` finds the headings, `columns` decides what they
//! stand for, `row_kind` leaves out what is no instrument, and `row_reader` makes the entries.

mod cells;
mod columns;
pub(crate) mod compare;
mod entry;
mod header;
mod headings;
mod import;
mod number;
mod row_kind;
mod row_reader;
mod sheet;
pub(crate) mod stored;
mod text_file;
mod workbook;

pub use self::{
    compare::{damping_of, is_same_damping},
    entry::{Criticality, Details, ListedInstrument, ListedRange, Placement},
    headings::Column,
    import::{ColumnReport, InstrumentList, LeftOut, ReadOptions, RowError, SheetReport, UnitReport},
    number::DecimalMark,
};

#[cfg(test)]
mod tests;
