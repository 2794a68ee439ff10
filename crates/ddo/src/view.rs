//! How typed views are laid over JSON.

use alloy_primitives::Address;
use serde_json::Value;

pub(crate) trait FromJson<'a>: Sized {
    fn from_json(value: &'a Value) -> Option<Self>;
}

macro_rules! from_json {
    ($($type:ty => $read:expr;)*) => {$(
        impl<'a> FromJson<'a> for $type {
            fn from_json(value: &'a Value) -> Option<Self> {
                $read(value)
            }
        }
    )*};
}

from_json! {
    &'a Value => Some;
    &'a str => Value::as_str;
    bool => Value::as_bool;
    u64 => whole_number;
    Address => |value: &Value| value.as_str()?.parse().ok();
}

/// Entries of the wrong type are left out.
impl<'a, T: FromJson<'a>> FromJson<'a> for Vec<T> {
    fn from_json(value: &'a Value) -> Option<Self> {
        Some(value.as_array()?.iter().filter_map(T::from_json).collect())
    }
}

/// JavaScript does not tell `60` from `60.0` or `6e1`.
pub(crate) fn whole_number(value: &Value) -> Option<u64> {
    const EXACT: std::ops::Range<f64> = 0.0..9_007_199_254_740_992.0;
    value.as_u64().or_else(|| {
        value
            .as_f64()
            .filter(|n| n.fract() == 0.0 && EXACT.contains(n))
            .map(|n| n as u64)
    })
}

macro_rules! getters {
    ($lifetime:lifetime; $($name:ident: $key:literal => $type:ty,)*) => {$(
        #[doc = concat!("`", $key, "`.")]
        pub fn $name<$lifetime>(&$lifetime self) -> Option<$type> {
            $crate::view::FromJson::from_json($crate::json::member(self.as_json(), $key)?)
        }
    )*};
}

pub(crate) use getters;

/// As `getters!`, for a view, which is `Copy` and borrows the document.
macro_rules! view_getters {
    ($($name:ident: $key:literal => $type:ty,)*) => {$(
        #[doc = concat!("`", $key, "`.")]
        pub fn $name(self) -> Option<$type> {
            $crate::view::FromJson::from_json($crate::json::member(self.as_json(), $key)?)
        }
    )*};
}

pub(crate) use view_getters;

macro_rules! views {
    ($($(#[$doc:meta])* $view:ident { $($name:ident: $key:literal => $type:ty,)* })*) => {$(
        $(#[$doc])*
        #[derive(Clone, Copy, Debug)]
        pub struct $view<'a>(&'a serde_json::Value);

        impl<'a> $crate::view::FromJson<'a> for $view<'a> {
            fn from_json(value: &'a serde_json::Value) -> Option<Self> {
                value.is_object().then_some(Self(value))
            }
        }

        impl<'a> $view<'a> {
            /// The whole object, with the members that have no getter.
            pub fn as_json(self) -> &'a serde_json::Value {
                self.0
            }
            $crate::view::view_getters! { $($name: $key => $type,)* }
        }
    )*};
}

pub(crate) use views;
