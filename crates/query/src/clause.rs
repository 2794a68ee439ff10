//! The `query` of a request.

use crate::{
    Field, Pattern, TextField,
    node::{Error, Node},
    query_string, words,
};

pub(crate) const MAX_DEPTH: usize = 16;
const MAX_CLAUSES: usize = 256;
const MAX_VALUES: usize = 4096;
const MAX_WORDS: usize = 64;
pub(crate) const MAX_SLOP: u64 = 16;

/// A condition on an asset.
#[derive(Clone, Debug, PartialEq)]
pub enum Clause {
    /// Every asset, or none.
    Always(bool),
    /// All of `must` and `filter`, none of `must_not`, and at least `minimum` of `should`. Only `must` and `should` score.
    #[allow(missing_docs)]
    Bool { must: Vec<Clause>, filter: Vec<Clause>, must_not: Vec<Clause>, should: Vec<Clause>, minimum: usize },
    /// The field has one of these values.
    OneOf(Field, Vec<Scalar>),
    /// One of the field's values passes all of these comparisons. With none, it has a value.
    Compare(Field, Vec<(Comparison, Scalar)>),
    /// One of the fields has these words. Each that does adds its weight to the score.
    Text(Pattern, Vec<(TextField, f64)>),
    /// The clause, with its score multiplied.
    Boost(Box<Clause>, f64),
}

/// A value of a field.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
#[allow(missing_docs)]
pub enum Scalar {
    Number(i64),
    Text(String),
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

/// What a request has used of its limits.
#[derive(Default)]
pub(crate) struct Budget {
    clauses: usize,
    values: usize,
    words: usize,
}

impl Budget {
    pub(crate) fn text(
        &mut self,
        node: &Node<'_>,
        mut words: Vec<String>,
        slop: u64,
        fields: &[(TextField, f64)],
    ) -> Result<Clause, Error> {
        spend(&mut self.words, words.len().max(1), MAX_WORDS, "words", node)?;
        Ok(if words.iter().all(|word| word == "*") {
            Clause::Always(!words.is_empty())
        } else {
            // `*東京*` has its stars as words of their own, and does not mean that a word must stand on each side.
            words.drain(..words.iter().take_while(|word| *word == "*").count());
            words.truncate(words.len() - words.iter().rev().take_while(|word| *word == "*").count());
            Clause::Text(Pattern { words, slop: slop as u8 }, fields.to_vec())
        })
    }

    pub(crate) fn value(&mut self, field: Field, text: &str, node: &Node<'_>) -> Result<Scalar, Error> {
        spend(&mut self.values, 1, MAX_VALUES, "values", node)?;
        field.scalar(text).ok_or_else(|| node.error("is not a value that this field can have"))
    }

    pub(crate) fn clause(&mut self, node: &Node<'_>, depth: usize) -> Result<(), Error> {
        if depth > MAX_DEPTH {
            return Err(node.error(format_args!("a query is nested at most {MAX_DEPTH} deep")));
        }
        spend(&mut self.clauses, 1, MAX_CLAUSES, "clauses", node)
    }
}

fn spend(used: &mut usize, amount: usize, max: usize, what: &str, node: &Node<'_>) -> Result<(), Error> {
    *used += amount;
    if *used > max { Err(node.error(format_args!("a query has at most {max} {what}"))) } else { Ok(()) }
}

impl Clause {
    /// Whoever asks for a state, or for an asset by name, gets also what searches leave out.
    pub fn includes_hidden_assets(&self) -> bool {
        [Field::State, Field::Did, Field::Nft].iter().any(|field| self.selects_by(*field))
    }

    pub(crate) fn at_least(minimum: usize, should: Vec<Self>) -> Self {
        Self::Bool { must: Vec::new(), filter: Vec::new(), must_not: Vec::new(), should, minimum }
    }

    pub(crate) fn boosted(self, boost: f64) -> Self {
        if boost == 1.0 { self } else { Self::Boost(Box::new(self), boost) }
    }

    /// Whether it asks for some values of that field, other than to rule them out.
    fn selects_by(&self, wanted: Field) -> bool {
        match self {
            Self::Bool { must, filter, should, .. } => {
                [must, filter, should].into_iter().flatten().any(|clause| clause.selects_by(wanted))
            }
            Self::OneOf(field, _) => *field == wanted,
            Self::Compare(field, bounds) => *field == wanted && !bounds.is_empty(),
            Self::Boost(clause, _) => clause.selects_by(wanted),
            Self::Always(_) | Self::Text(..) => false,
        }
    }

    pub(crate) fn parse(node: &Node<'_>, budget: &mut Budget, depth: usize) -> Result<Self, Error> {
        budget.clause(node, depth)?;
        let (kind, body) = node.only_member()?;
        match kind {
            "match_all" => body.allow(&["boost"]).map(|()| Self::Always(true)),
            "bool" => boolean(&body, budget, depth),
            "query_string" => query_string::parse(&body, budget, depth),
            "exists" => exists(&body),
            "range" => range(&body, budget),
            "term" | "terms" | "match" | "match_phrase" => on_one_field(kind, &body, budget),
            _ => Err(body.error("this clause is not supported")),
        }
    }
}

fn boolean(node: &Node<'_>, budget: &mut Budget, depth: usize) -> Result<Clause, Error> {
    node.allow(&["must", "filter", "must_not", "should", "minimum_should_match", "boost"])?;
    let mut list = |key: &str| -> Result<Vec<Clause>, Error> {
        let Some(list) = node.get(key) else { return Ok(Vec::new()) };
        // Ocean's market builds its lists with `condition && clause`.
        let clauses = list.items().filter(|item| !item.value.is_null() && *item.value != false);
        clauses.map(|item| Clause::parse(&item, budget, depth + 1)).collect()
    };
    let (must, filter, must_not, should) = (list("must")?, list("filter")?, list("must_not")?, list("should")?);
    let alone = usize::from(must.is_empty() && filter.is_empty() && !should.is_empty());
    let minimum = minimum_should_match(node, should.len())?.max(alone);
    Ok(Clause::Bool { must, filter, must_not, should, minimum }.boosted(node.boost()?))
}

/// How many of `count` optional clauses must match: `2`, `-1`, `75%`, `-25%`, or steps such as `2<75% 9<-3`.
pub(crate) fn minimum_should_match(parent: &Node<'_>, count: usize) -> Result<usize, Error> {
    let Some(node) = parent.get("minimum_should_match") else { return Ok(0) };
    let share = |rule: &str| {
        let amount: i32 = rule.trim_end_matches('%').parse().ok()?;
        let size = amount.unsigned_abs() as usize;
        let size = if rule.ends_with('%') { size * count / 100 } else { size };
        Some(if amount < 0 { count.saturating_sub(size) } else { size })
    };
    let minimum = node.text()?.split_whitespace().try_fold(count, |so_far, step| match step.split_once('<') {
        Some((threshold, rule)) => Some((threshold.parse::<usize>().ok()?, share(rule)?))
            .map(|(threshold, share)| if count > threshold { share } else { so_far }),
        None => share(step),
    });
    minimum
        .map(|minimum| minimum.min(count))
        .ok_or_else(|| node.error("must be a number, a percentage, or steps such as 2<75%"))
}

fn exists(node: &Node<'_>) -> Result<Clause, Error> {
    node.allow(&["field", "boost"])?;
    let name = node.require("field")?;
    // Every document has a description, and every datatoken a name and symbol.
    let field = match (Field::named(name.text()?), TextField::named(name.text()?)) {
        (None, Some(TextField::Description)) => Field::Name,
        (None, Some(_)) => Field::Datatoken,
        _ => Field::require(name.text()?, &name)?,
    };
    Ok(Clause::Compare(field, Vec::new()))
}

fn range(node: &Node<'_>, budget: &mut Budget) -> Result<Clause, Error> {
    let (name, bounds) = node.only_member()?;
    let field = Field::require(name, &bounds)?;
    bounds.allow(&["gt", "gte", "lt", "lte", "boost"])?;
    let kinds = [
        ("gt", Comparison::Above),
        ("gte", Comparison::AtLeast),
        ("lt", Comparison::Below),
        ("lte", Comparison::AtMost),
    ];
    let given = kinds.into_iter().filter_map(|(key, comparison)| Some((comparison, bounds.get(key)?)));
    let comparisons = given.map(|(comparison, bound)| Ok((comparison, budget.value(field, bound.text()?, &bound)?)));
    Ok(Clause::Compare(field, comparisons.collect::<Result<_, _>>()?).boosted(bounds.boost()?))
}

fn on_one_field(kind: &str, node: &Node<'_>, budget: &mut Budget) -> Result<Clause, Error> {
    let (name, options) = node.only_member()?;
    let keys: &[&str] = match kind {
        "match" => &["query", "operator", "minimum_should_match", "lenient", "boost"],
        "match_phrase" => &["query", "slop", "boost"],
        _ => &["value", "boost"],
    };
    let argument = if options.value.is_object() {
        options.allow(keys).and_then(|()| options.require(keys[0]))?
    } else {
        options.clone()
    };
    let values: Vec<_> =
        if kind == "terms" { argument.items().take(MAX_VALUES + 1).collect() } else { vec![argument.clone()] };

    let clause = match TextField::analysed(name).map(|field| [(field, 1.0)]) {
        // Ocean's market names Aquarius's index, and here there is only one.
        None if name == "_index" => Clause::Always(true),
        None => {
            let field = Field::require(name, &options)?;
            Clause::OneOf(
                field,
                values.iter().map(|value| budget.value(field, value.text()?, value)).collect::<Result<_, _>>()?,
            )
        }
        Some(fields) if kind == "match" => {
            let each = plain_words(&argument)?.into_iter().map(|word| budget.text(&argument, vec![word], 0, &fields));
            let each: Vec<_> = each.collect::<Result<_, _>>()?;
            let minimum = if requires_all(&options, "operator")? {
                each.len()
            } else {
                minimum_should_match(&options, each.len())?
            };
            Clause::at_least(minimum.max(1), each)
        }
        Some(fields) => {
            let slop = options.count("slop", 0, MAX_SLOP)?;
            Clause::at_least(
                1,
                values
                    .iter()
                    .map(|value| budget.text(value, plain_words(value)?, slop, &fields))
                    .collect::<Result<_, _>>()?,
            )
        }
    };
    Ok(clause.boosted(options.boost()? * node.boost()?))
}

fn plain_words(node: &Node<'_>) -> Result<Vec<String>, Error> {
    Ok(words::split(query_string::bounded_text(node)?.chars().map(|c| (c, false))))
}

pub(crate) fn requires_all(parent: &Node<'_>, key: &str) -> Result<bool, Error> {
    let Some(node) = parent.get(key) else { return Ok(false) };
    match node.text()?.to_ascii_uppercase().as_str() {
        "AND" => Ok(true),
        "OR" => Ok(false),
        _ => Err(node.error("must be AND or OR")),
    }
}
