//! How much of a DID's history a reader needs.

/// How far back to read.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Depth {
    /// To the newest document.
    Newest,
    /// To the first.
    All,
}
