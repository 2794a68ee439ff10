//! A whole request: its query, paging, sorting and aggregations.

use serde_json::{Value, json};

use crate::{
    Clause, Field,
    parse::{self, Budget, Error, Node},
};

// Elasticsearch's own limit.
#[doc(hidden)]
pub const MAX_WINDOW: u64 = 10_000;
const MAX_SORT_KEYS: usize = 8;
const MAX_AGGREGATIONS: usize = 8;

/// A search request.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Search {
    /// Which assets.
    pub query: Clause,
    /// How many hits to skip.
    pub from: u64,
    /// How many to return.
    pub size: u64,
    /// The keys to sort by, each with whether it descends. By score if the request names none.
    pub sort: Vec<(SortKey, bool)>,
    /// What to compute over all the hits, by name.
    pub aggregations: Vec<(String, Aggregation)>,
    /// Whether OEP-7 and v3 assets can be hits. Ocean's clients could not read them, so that is so
    /// only for a query that selects by generation.
    pub includes_earlier: bool,
}

/// What hits are sorted by.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[allow(missing_docs)]
pub enum SortKey {
    Score,
    Field(Field),
}

/// A figure over all the hits.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Aggregation {
    /// The sum of a field.
    Sum(Field),
    /// A bucket for each of a field's values, with its count and these named sums.
    #[allow(missing_docs)]
    Terms {
        field: Field,
        size: u64,
        order: BucketOrder,
        descending: bool,
        sums: Vec<(String, Field)>,
    },
}

/// What buckets are sorted by.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum BucketOrder {
    /// How many hits they hold.
    Count,
    /// Their value.
    Key,
    /// The sum at this position.
    Sum(usize),
}

impl Search {
    /// The request for what a person typed: all of its words, and each of the fields' values that
    /// is not null.
    ///
    /// People paste titles, so `?` is no wildcard here, and a text that is no query counts as plain
    /// words.
    pub fn request<'a>(
        text: &str,
        filters: impl IntoIterator<Item = (&'a str, Value)>,
        from: u64,
        size: u64,
    ) -> Value {
        let query =
            |text: String| json!({"query_string": {"query": text, "default_operator": "AND"}});
        let words = match query(text.replace('?', " ")) {
            _ if text.trim().is_empty() => json!({"match_all": {}}),
            as_typed if Self::parse(&json!({"query": as_typed})).is_ok() => as_typed,
            _ => query(
                text.to_lowercase()
                    .replace(|c: char| c.is_ascii_punctuation(), " "),
            ),
        };
        let filters = filters.into_iter().filter(|(_, value)| !value.is_null());
        let filters: Value = filters
            .map(|(field, value)| json!({"term": {field: value}}))
            .collect();
        json!({"query": {"bool": {"must": words, "filter": filters}}, "from": from, "size": size})
    }

    /// Reads a request as Elasticsearch and Aquarius do.
    pub fn parse(request: &Value) -> Result<Self, Error> {
        Self::read(&Node::root(request), |root| {
            window(
                root,
                root.count("from", 0, MAX_WINDOW)?,
                root.count("size", 10, MAX_WINDOW)?,
            )
        })
    }

    /// Reads a request as ocean-node does: `from` is a page's number from 1, and a page has 100
    /// hits if `size` is left out or 0.
    pub fn parse_paged(request: &Value) -> Result<Self, Error> {
        Self::read(&Node::root(request), page)
    }

    fn read(
        root: &Node<'_>,
        paging: fn(&Node<'_>) -> Result<(u64, u64), Error>,
    ) -> Result<Self, Error> {
        root.allow(&[
            "query",
            "from",
            "size",
            "sort",
            "aggs",
            "aggregations",
            "index",
        ])?;
        if let Some(index) = root.get("index")
            && !index
                .items()
                .all(|name| name.text().is_ok_and(|name| name.starts_with("op_ddo_")))
        {
            return Err(index.error(
                "only the op_ddo_ indexes exist here, as one, and for ocean-node's route \"order\"",
            ));
        }
        let (from, size) = paging(root)?;
        let query = root
            .get("query")
            .map_or(Ok(Clause::Always(true)), |query| {
                parse::clause(&query, &mut Budget::default(), 1)
            })?;
        Ok(Self {
            includes_earlier: query.selects_by(Field::Generation),
            query,
            from,
            size,
            sort: sort(root)?,
            aggregations: aggregations(root, true)?,
        })
    }
}

/// How many hits to skip and how many to return, as ocean-node reads them.
pub(crate) fn page(root: &Node<'_>) -> Result<(u64, u64), Error> {
    let size = match root.count("size", 0, MAX_WINDOW)? {
        0 => 100,
        size => size,
    };
    let number = root.count("from", 0, MAX_WINDOW)?;
    window(root, number.saturating_sub(1) * size, size)
}

fn window(root: &Node<'_>, from: u64, size: u64) -> Result<(u64, u64), Error> {
    if from + size > MAX_WINDOW {
        return Err(root.error(format_args!(
            "from and size reach past hit {MAX_WINDOW}; narrow the query with a range"
        )));
    }
    Ok((from, size))
}

fn sort(root: &Node<'_>) -> Result<Vec<(SortKey, bool)>, Error> {
    let key = |name: &str, node: &Node<'_>| match name {
        "_score" => Ok(SortKey::Score),
        _ => Some(node.field(name)?)
            .filter(|field| !field.is_list())
            .map(SortKey::Field)
            .ok_or_else(|| node.error("a list cannot be sorted by")),
    };
    let mut keys = Vec::new();
    for item in root.get("sort").iter().flat_map(Node::items) {
        if let Some(name) = item.value.as_str() {
            keys.push((key(name, &item)?, name == "_score"));
        } else {
            for (name, order) in item.members()? {
                let direction = if order.value.is_object() {
                    order
                        .allow(&["order"])
                        .and_then(|()| order.require("order"))?
                } else {
                    order.clone()
                };
                keys.push((key(name, &order)?, descends(&direction)?));
            }
        }
        if keys.len() > MAX_SORT_KEYS {
            return Err(item.error(format_args!(
                "a request has at most {MAX_SORT_KEYS} sort keys"
            )));
        }
    }
    Ok(if keys.is_empty() {
        vec![(SortKey::Score, true)]
    } else {
        keys
    })
}

fn descends(node: &Node<'_>) -> Result<bool, Error> {
    match node.text()?.to_ascii_lowercase().as_str() {
        "desc" => Ok(true),
        "asc" => Ok(false),
        _ => Err(node.error("must be asc or desc")),
    }
}

fn aggregations(parent: &Node<'_>, top: bool) -> Result<Vec<(String, Aggregation)>, Error> {
    let Some(list) = parent.get("aggs").or(parent.get("aggregations")) else {
        return Ok(Vec::new());
    };
    if list.members()?.count() > MAX_AGGREGATIONS {
        return Err(list.error(format_args!("has at most {MAX_AGGREGATIONS} entries")));
    }
    let one = |node: &Node<'_>| match node.get("terms").filter(|_| top) {
        Some(options) => node
            .allow(&["terms", "aggs", "aggregations"])
            .and_then(|()| terms(node, &options)),
        None => {
            let options = node.allow(&["sum"]).and_then(|()| node.require("sum"))?;
            options.allow(&["field"])?;
            let field = Some(field_of(&options)?)
                .filter(|field| field.is_number() || *field == Field::Absent);
            field
                .map(Aggregation::Sum)
                .ok_or_else(|| options.error("only a number can be summed"))
        }
    };
    list.members()?
        .map(|(name, node)| Ok((name.to_owned(), one(&node)?)))
        .collect()
}

fn terms(node: &Node<'_>, options: &Node<'_>) -> Result<Aggregation, Error> {
    options.allow(&["field", "size", "order"])?;
    let sum = |(name, nested)| {
        if let Aggregation::Sum(field) = nested {
            Some((name, field))
        } else {
            None
        }
    };
    let sums: Vec<(String, Field)> = aggregations(node, false)?
        .into_iter()
        .filter_map(sum)
        .collect();
    let (order, descending) = match options.get("order") {
        None => (BucketOrder::Count, true),
        Some(order) => {
            let (name, direction) = order.only_member()?;
            let by = match name {
                "_count" => Some(BucketOrder::Count),
                "_key" => Some(BucketOrder::Key),
                _ => sums
                    .iter()
                    .position(|(sum, _)| sum == name)
                    .map(BucketOrder::Sum),
            };
            let by = by.ok_or_else(|| {
                direction.error("is neither _count, _key nor one of the nested sums")
            })?;
            (by, descends(&direction)?)
        }
    };
    Ok(Aggregation::Terms {
        field: field_of(options)?,
        size: options.count("size", 10, MAX_WINDOW)?,
        order,
        descending,
        sums,
    })
}

fn field_of(options: &Node<'_>) -> Result<Field, Error> {
    let name = options.require("field")?;
    name.field(&name.text()?)
}
