//! What a user gathers for a report: recordings, the check of a loop, and support bundles.

mod bench;
mod support_bundle;
