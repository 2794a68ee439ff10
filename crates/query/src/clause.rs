//! A parsed query: a tree of conditions on an asset.

use crate::{Field, Pattern, Scalar, TextField};

/// A condition on an asset.
#[derive(Clone, Debug, PartialEq)]
pub enum Clause {
    /// Every asset, or none.
    Always(bool),
    /// All of `must` and `filter`, none of `must_not`, and at least `minimum` of `should`. Only
    /// `must` and `should` score.
    #[allow(missing_docs)]
    Bool {
        must: Vec<Clause>,
        filter: Vec<Clause>,
        must_not: Vec<Clause>,
        should: Vec<Clause>,
        minimum: usize,
    },
    /// The field has one of these values.
    OneOf(Field, Vec<Scalar>),
    /// One of the field's values passes all of these comparisons. With none, it has a value.
    Compare(Field, Vec<(Comparison, Scalar)>),
    /// One of the fields has these words. Each that does adds its weight to the score.
    Text(Pattern, Vec<(TextField, f64)>),
    /// The clause, with its score multiplied.
    Boost(Box<Clause>, f64),
}

/// One bound of a range.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[allow(missing_docs)]
pub enum Comparison {
    Above,
    AtLeast,
    Below,
    AtMost,
}

impl Clause {
    /// Whether the results include assets that searches normally leave out. They do if the query
    /// selects by state, DID or NFT address.
    pub fn includes_hidden_assets(&self) -> bool {
        [Field::State, Field::Did, Field::Nft]
            .iter()
            .any(|field| self.selects_by(*field))
    }

    pub(crate) fn at_least(minimum: usize, should: Vec<Self>) -> Self {
        Self::Bool {
            must: Vec::new(),
            filter: Vec::new(),
            must_not: Vec::new(),
            should,
            minimum,
        }
    }

    pub(crate) fn boosted(self, boost: f64) -> Self {
        if boost == 1.0 {
            self
        } else {
            Self::Boost(Box::new(self), boost)
        }
    }

    /// Whether it asks for some values of that field, other than to rule them out.
    pub fn selects_by(&self, wanted: Field) -> bool {
        match self {
            Self::Bool {
                must,
                filter,
                should,
                ..
            } => [must, filter, should]
                .into_iter()
                .flatten()
                .any(|clause| clause.selects_by(wanted)),
            Self::OneOf(field, _) => *field == wanted,
            Self::Compare(field, bounds) => *field == wanted && !bounds.is_empty(),
            Self::Boost(clause, _) => clause.selects_by(wanted),
            Self::Always(_) | Self::Text(..) => false,
        }
    }
}
