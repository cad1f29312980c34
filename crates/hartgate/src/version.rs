//! Which build this is.

/// The program's name and version, and the commit that it was built from.
pub(crate) fn full() -> &'static str {
    concat!("hartgate ", env!("CARGO_PKG_VERSION"), " (commit ", env!("HARTGATE_COMMIT"), ")")
}
