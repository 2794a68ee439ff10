//! The Range header.

use std::ops::Range;

/// One range of bytes, as a client may ask for it. Anything else gets the whole file, which HTTP
/// allows.
#[derive(Clone, Copy)]
pub(super) enum ByteRange {
    From(u64, Option<u64>),
    Last(u64),
}

impl ByteRange {
    pub(super) fn parse(text: &str) -> Option<Self> {
        match text.strip_prefix("bytes=")?.split_once('-')? {
            ("", count) => count.parse().ok().map(Self::Last),
            (first, "") => Some(Self::From(first.parse().ok()?, None)),
            (first, last) => Some((first.parse().ok()?, last.parse().ok()?))
                .filter(|(first, last)| first <= last)
                .map(|(first, last)| Self::From(first, Some(last))),
        }
    }

    pub(super) fn within(self, total: u64) -> Range<u64> {
        match self {
            Self::From(first, last) => {
                first..last.map_or(total, |last| last.saturating_add(1).min(total))
            }
            Self::Last(count) => total.saturating_sub(count)..total,
        }
    }
}
