//! Statements. Each is written once for both databases, with `$1` placeholders. Values are only
//! ever bound, never put into the text.

use std::borrow::Cow;

use super::Cell;

// Far below either database's limit on parameters.
const VALUES_PER_INSERT: usize = 2048;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Mode {
    Plain,
    Guard,
    Script,
}

pub(crate) struct Sql {
    pub(super) text: Cow<'static, str>,
    pub(super) params: Vec<Cell>,
    pub(super) mode: Mode,
}

macro_rules! sql {
    ($text:expr $(, $param:expr)* $(,)?) => {
        $crate::db::Sql::new($text, vec![$($crate::db::Cell::from($param)),*])
    };
}
pub(crate) use sql;

impl Sql {
    // Few round trips, and far below either database's limit on parameters.
    pub(crate) const VALUES_PER_LIST: usize = 128;

    pub(crate) fn new(text: impl Into<Cow<'static, str>>, params: Vec<Cell>) -> Self {
        Self {
            text: text.into(),
            params,
            mode: Mode::Plain,
        }
    }

    /// As many copies of a statement as it takes to cover all the `values`. In each, a list of some
    /// of them replaces the `{}` in `text`. The `leading` parameters come before that list.
    pub(crate) fn in_lists<T: Clone + Into<Cell>>(
        text: &str,
        leading: &[Cell],
        values: &[T],
    ) -> Vec<Self> {
        let statement = |chunk: &[T]| {
            let listed = chunk.iter().map(|value| value.clone().into());
            let params = leading.iter().cloned().chain(listed).collect();
            Self::new(
                text.replace("{}", &placeholders(leading.len(), chunk.len())),
                params,
            )
        };
        values
            .chunks(Self::VALUES_PER_LIST)
            .map(statement)
            .collect()
    }

    /// As many statements as it takes to insert all the rows. Each cell comes with its column's
    /// name, and every row must name the same columns in the same order.
    pub(crate) fn inserts<Columns: IntoIterator<Item = (&'static str, Cell)>>(
        table: &str,
        rows: impl IntoIterator<Item = Columns>,
        on_conflict: &str,
    ) -> Vec<Self> {
        let mut rows = rows.into_iter();
        let mut statements = Vec::new();
        while let Some(first) = rows.next() {
            let (names, mut params): (Vec<_>, Vec<_>) = first.into_iter().unzip();
            let width = names.len();
            let more_rows = rows.by_ref().take(VALUES_PER_INSERT / width - 1);
            params.extend(more_rows.flatten().map(|(_, cell)| cell));

            let row_starts = (0..params.len()).step_by(width);
            let values: Vec<_> = row_starts
                .map(|before| placeholders(before, width))
                .collect();
            let text = format!(
                "INSERT INTO {table} ({}) VALUES ({}) {on_conflict}",
                names.join(", "),
                values.join("), (")
            );
            statements.push(Self::new(text, params));
        }
        statements
    }

    /// If this statement changes no row, the whole write is undone.
    pub(crate) fn guard(self) -> Self {
        Self {
            mode: Mode::Guard,
            ..self
        }
    }

    /// Several statements, without parameters.
    pub(crate) fn script(self) -> Self {
        Self {
            mode: Mode::Script,
            ..self
        }
    }
}

/// `count` placeholders, numbered after the first `before`.
fn placeholders(before: usize, count: usize) -> String {
    let numbers = before + 1..=before + count;
    numbers
        .map(|number| format!("${number}"))
        .collect::<Vec<_>>()
        .join(", ")
}

/// Splits items into runs of up to `max_bytes`, so that each can be read at once. An item that is
/// larger has a run of its own.
pub(crate) fn by_size<T>(
    items: &[T],
    max_bytes: u64,
    bytes: impl Fn(&T) -> u64,
) -> impl Iterator<Item = &[T]> {
    let mut rest = items;
    std::iter::from_fn(move || {
        let mut sum = 0;
        let fitting = rest.iter().take_while(|item| {
            sum += bytes(item);
            sum <= max_bytes
        });
        rest.split_off(..fitting.count().max(1))
    })
}
