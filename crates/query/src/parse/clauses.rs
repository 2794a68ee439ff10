//! Elasticsearch's clauses, as JSON.

use super::{
    budget::{Budget, MAX_VALUES},
    node::{Error, Node},
    options::{MAX_SLOP, bounded_text, minimum_should_match, requires_all},
    query_string,
};
use crate::{Clause, Comparison, Field, Scalar, TextField, information, words};

pub(crate) fn clause(node: &Node<'_>, budget: &mut Budget, depth: usize) -> Result<Clause, Error> {
    budget.clause(node, depth)?;
    let (kind, body) = node.only_member()?;
    match kind {
        "match_all" => body.allow(&["boost"]).map(|()| Clause::Always(true)),
        "bool" => boolean(&body, budget, depth),
        "query_string" => query_string::parse(&body, budget, depth),
        "exists" => exists(&body),
        "range" => range(&body, budget),
        "term" | "terms" | "match" | "match_phrase" => on_one_field(kind, &body, budget),
        _ => Err(body.error("this clause is not supported")),
    }
}

fn boolean(node: &Node<'_>, budget: &mut Budget, depth: usize) -> Result<Clause, Error> {
    node.allow(&[
        "must",
        "filter",
        "must_not",
        "should",
        "minimum_should_match",
        "boost",
    ])?;
    let mut list = |key: &str| -> Result<Vec<Clause>, Error> {
        let Some(list) = node.get(key) else {
            return Ok(Vec::new());
        };
        list.clauses()
            .map(|item| clause(&item, budget, depth + 1))
            .collect()
    };
    let must = list("must")?;
    let filter = list("filter")?;
    let must_not = list("must_not")?;
    let should = list("should")?;
    let alone = usize::from(must.is_empty() && filter.is_empty() && !should.is_empty());
    let minimum = minimum_should_match(node, should.len())?.max(alone);
    Ok(Clause::Bool {
        must,
        filter,
        must_not,
        should,
        minimum,
    }
    .boosted(node.boost()?))
}

fn exists(node: &Node<'_>) -> Result<Clause, Error> {
    node.allow(&["field", "boost"])?;
    let name = node.require("field")?;
    if let Some(path) = information::path_of(&name.text()?) {
        let term = Scalar::Text(information::term(path, None));
        return Ok(Clause::OneOf(Field::Information, vec![term]));
    }
    // Every document has a description, and every datatoken a name and symbol.
    let field = match (Field::named(&name.text()?), TextField::named(&name.text()?)) {
        (None, Some(TextField::Description)) => Field::Name,
        (None, Some(_)) => Field::Datatoken,
        _ => name.field(&name.text()?)?,
    };
    Ok(Clause::Compare(field, Vec::new()))
}

fn range(node: &Node<'_>, budget: &mut Budget) -> Result<Clause, Error> {
    let (name, bounds) = node.only_member()?;
    let field = bounds.field(name)?;
    bounds.allow(&["gt", "gte", "lt", "lte", "boost"])?;
    let kinds = [
        ("gt", Comparison::Above),
        ("gte", Comparison::AtLeast),
        ("lt", Comparison::Below),
        ("lte", Comparison::AtMost),
    ];
    let given = kinds
        .into_iter()
        .filter_map(|(key, comparison)| Some((comparison, bounds.get(key)?)));
    let comparisons = given
        .map(|(comparison, bound)| Ok((comparison, budget.value(field, &bound.text()?, &bound)?)));
    Ok(Clause::Compare(field, comparisons.collect::<Result<_, _>>()?).boosted(bounds.boost()?))
}

fn on_one_field(kind: &str, node: &Node<'_>, budget: &mut Budget) -> Result<Clause, Error> {
    let (name, options) = node.only_member()?;
    let keys: &[&str] = match kind {
        "match" => &[
            "query",
            "operator",
            "minimum_should_match",
            "lenient",
            "boost",
        ],
        "match_phrase" => &["query", "slop", "boost"],
        _ => &["value", "boost"],
    };
    let argument = if options.value.is_object() {
        options
            .allow(keys)
            .and_then(|()| options.require(keys[0]))?
    } else {
        options.clone()
    };
    let values: Vec<_> = if kind == "terms" {
        argument.items().take(MAX_VALUES + 1).collect()
    } else {
        vec![argument.clone()]
    };

    let clause = match TextField::analysed(name).map(|field| [(field, 1.0)]) {
        // Ocean's market names Aquarius's index, and here there is only one.
        None if name == "_index" => Clause::Always(true),
        None => {
            let path = information::path_of(name);
            let field = path.map_or_else(|| options.field(name), |_| Ok(Field::Information))?;
            let scalars = values.iter().map(|value| {
                let text = value.text()?;
                let term = path.map(|path| information::term(path, Some(&text)));
                budget.value(field, term.as_deref().unwrap_or(&text), value)
            });
            Clause::OneOf(field, scalars.collect::<Result<_, _>>()?)
        }
        Some(fields) if kind == "match" => {
            let each = plain_words(&argument)?
                .into_iter()
                .map(|word| budget.text(&argument, vec![word], 0, &fields));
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
            let phrases = values
                .iter()
                .map(|value| budget.text(value, plain_words(value)?, slop, &fields));
            Clause::at_least(1, phrases.collect::<Result<_, _>>()?)
        }
    };
    Ok(clause.boosted(options.boost()? * node.boost()?))
}

fn plain_words(node: &Node<'_>) -> Result<Vec<String>, Error> {
    Ok(words::split(
        bounded_text(node)?.chars().map(|c| (c, false)),
    ))
}
