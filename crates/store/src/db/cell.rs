//! The values that a column can hold, and the Rust types that they are written from and read as.

use alloy_primitives::{Address, B256};

#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) enum Cell {
    #[default]
    Null,
    Int(i64),
    Real(f64),
    Text(String),
    Blob(Vec<u8>),
    /// SQLite stores any bytes as text. No type can be read from these.
    InvalidText,
}

/// A type that a column can be read as.
pub(crate) trait FromCell: Sized {
    /// What the column must hold, to complete "it is not".
    const EXPECTED: &'static str;

    /// `None` if the cell holds anything else. Nothing is converted or replaced by a default.
    fn from_cell(cell: Cell) -> Option<Self>;
}

macro_rules! into_cell {
    ($($type:ty => $convert:expr;)*) => {$(
        impl From<$type> for Cell {
            fn from(value: $type) -> Self {
                $convert(value)
            }
        }
    )*};
}

into_cell! {
    i64 => Cell::Int;
    u64 => |number| Cell::Int(i64::try_from(number).unwrap_or(i64::MAX));
    f64 => Cell::Real;
    Vec<u8> => Cell::Blob;
    // PostgreSQL refuses NUL in text.
    &str => |text: &str| Cell::Text(text.replace('\0', "\u{fffd}"));
    Address => |address: Address| Cell::Blob(address.to_vec());
    B256 => |hash: B256| Cell::Blob(hash.to_vec());
}

macro_rules! from_cell {
    ($($type:ty, $expected:literal: $pattern:pat => $value:expr;)*) => {$(
        impl $crate::db::FromCell for $type {
            const EXPECTED: &'static str = $expected;

            fn from_cell(cell: $crate::db::Cell) -> Option<Self> {
                match cell {
                    $pattern => $value,
                    _ => None,
                }
            }
        }
    )*};
}
pub(crate) use from_cell;

from_cell! {
    i64, "an integer": Cell::Int(number) => Some(number);
    u64, "an integer of at least 0": Cell::Int(number) => number.try_into().ok();
    f64, "a real number": Cell::Real(number) => Some(number);
    String, "UTF-8 text": Cell::Text(text) => Some(text);
    Vec<u8>, "bytes": Cell::Blob(bytes) => Some(bytes);
    Address, "an address of 20 bytes": Cell::Blob(bytes) => bytes[..].try_into().ok();
    B256, "a hash of 32 bytes": Cell::Blob(bytes) => bytes[..].try_into().ok();
}
