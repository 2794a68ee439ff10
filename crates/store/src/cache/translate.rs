//! A query as SQL over `assets a`. Only names from this crate and numbers enter the text; all else
//! is bound.

use ddokit_ddo::AssetState;
use ddokit_query::{Clause, Comparison, Field, Pattern, TextField};

use super::assets::{Storage, no_value, storage};
use crate::db::{Cell, Dialect, Sql};

#[derive(Clone)]
pub(super) struct Translation {
    dialect: Dialect,
    params: Vec<Cell>,
    /// The sets of assets that have some words. Each is computed once, however often it is used.
    sets: Vec<String>,
    pub(super) condition: String,
    pub(super) score: Option<String>,
}

/// One clause as SQL.
struct Part {
    condition: String,
    /// The score of an asset for which the condition holds. `None` if all score the same.
    score: Option<String>,
}

impl Part {
    fn unscored(condition: impl Into<String>) -> Self {
        Self {
            condition: condition.into(),
            score: None,
        }
    }
}

impl Translation {
    pub(super) fn new(dialect: Dialect, query: &Clause) -> Self {
        let mut translation = Self {
            dialect,
            params: Vec::new(),
            sets: Vec::new(),
            condition: String::new(),
            score: None,
        };
        let Part { condition, score } = translation.clause(query);
        let explicit = query.includes_hidden_assets();
        let hidden = (0..=u8::MAX)
            .filter(|state| !AssetState(*state).is_searchable())
            .map(|state| state.to_string());
        translation.condition = if explicit {
            condition
        } else {
            format!("a.state NOT IN {} AND {condition}", join(hidden, ", ", ""))
        };
        translation.score = score;
        translation
    }

    pub(super) fn bind(&mut self, value: impl Into<Cell>) -> String {
        self.params.push(value.into());
        format!("${}", self.params.len())
    }

    pub(super) fn finish(self, select: &str) -> Sql {
        let sets: Vec<_> = self
            .sets
            .iter()
            .enumerate()
            .map(|(number, set)| format!("set{number} AS MATERIALIZED ({set})"))
            .collect();
        let with = if sets.is_empty() {
            String::new()
        } else {
            format!("WITH {} ", sets.join(", "))
        };
        Sql::new(format!("{with}{select}"), self.params)
    }

    fn clause(&mut self, clause: &Clause) -> Part {
        match clause {
            Clause::Always(holds) => Part::unscored(holds.to_string()),
            Clause::Boost(inner, boost) => {
                let Part { condition, score } = self.clause(inner);
                let score = format!("{boost:?} * {}", score.as_deref().unwrap_or("1.0"));
                Part {
                    condition,
                    score: Some(score),
                }
            }
            Clause::OneOf(field, values) if values.is_empty() || *field == Field::Absent => {
                Part::unscored("false")
            }
            Clause::OneOf(field, values) => {
                let list: Vec<_> = values.iter().map(|value| self.bind(value)).collect();
                let among = |value: &str| format!("{value} IN ({})", list.join(", "));
                if *field != Field::Did {
                    return Part::unscored(on(*field, among));
                }
                // The index has only these digits. Without `||`, SQLite would simplify them away.
                let digits = join(
                    list.iter().map(|did| format!("substr({did}, 8, 8)")),
                    ", ",
                    "",
                );
                Part::unscored(format!(
                    "(substr(a.did, 8, 8) IN {digits} AND {})",
                    among("a.did || ''")
                ))
            }
            Clause::Compare(Field::Absent, _) => Part::unscored("false"),
            Clause::Compare(field, bounds) => {
                let mut tests = vec![format!("<> {}", self.bind(no_value(*field)))];
                tests.extend(bounds.iter().map(|(comparison, bound)| {
                    format!("{} {}", operator(*comparison), self.bind(bound))
                }));
                let passes_all = |value: &str| {
                    join(
                        tests.iter().map(|test| format!("{value} {test}")),
                        " AND ",
                        "true",
                    )
                };
                Part::unscored(on(*field, passes_all))
            }
            Clause::Text(pattern, fields) => self.text(pattern, fields),
            Clause::Bool {
                must,
                filter,
                must_not,
                should,
                minimum,
            } => {
                let [must, filter, must_not, should] =
                    [must, filter, must_not, should].map(|list| {
                        list.iter()
                            .map(|clause| self.clause(clause))
                            .collect::<Vec<_>>()
                    });
                let mut conditions: Vec<_> = must
                    .iter()
                    .chain(&filter)
                    .map(|part| part.condition.clone())
                    .collect();
                conditions.extend(
                    must_not
                        .iter()
                        .map(|part| format!("NOT ({})", part.condition)),
                );
                conditions.extend(match *minimum {
                    0 => None,
                    1 => Some(join(
                        should.iter().map(|part| part.condition.clone()),
                        " OR ",
                        "false",
                    )),
                    all if all == should.len() => Some(join(
                        should.iter().map(|part| part.condition.clone()),
                        " AND ",
                        "true",
                    )),
                    some => Some(format!(
                        "{} >= {some}",
                        join(
                            should.iter().map(|part| when(&part.condition, "1")),
                            " + ",
                            "0"
                        )
                    )),
                });
                let optional = should.iter().map(|Part { condition, score }| {
                    when(condition, score.as_deref().unwrap_or("1.0"))
                });
                let scores: Vec<_> = must
                    .into_iter()
                    .filter_map(|part| part.score)
                    .chain(optional)
                    .collect();
                Part {
                    condition: join(conditions, " AND ", "true"),
                    score: (!scores.is_empty()).then(|| join(scores, " + ", "0")),
                }
            }
        }
    }

    /// One set for the fields of each weight.
    fn text(&mut self, pattern: &Pattern, fields: &[(TextField, f64)]) -> Part {
        let mut weights: Vec<f64> = fields.iter().map(|(_, weight)| *weight).collect();
        weights.sort_by(f64::total_cmp);
        weights.dedup();
        let mut sets = Vec::new();
        let mut scores = Vec::new();
        for weight in weights {
            let letters: Vec<char> = fields
                .iter()
                .filter(|(_, own)| *own == weight)
                .map(|(field, _)| field.letter())
                .collect();
            let set = self.set(pattern, &letters);
            let name = format!("set{}", self.sets.len());
            self.sets.push(set);
            scores.push(when(
                &format!("a.id IN (SELECT id FROM {name})"),
                &format!("{weight:?}"),
            ));
            sets.push(format!("SELECT id FROM {name}"));
        }
        Part {
            condition: format!("a.id IN ({})", sets.join(" UNION ALL ")),
            score: Some(join(scores, " + ", "0")),
        }
    }

    /// The index finds the assets that have the words' beginnings. Order and inner wildcards take a
    /// regular expression.
    fn set(&mut self, pattern: &Pattern, letters: &[char]) -> String {
        let is_wild = |c: char| matches!(c, '*' | '?');
        let sqlite = self.dialect == Dialect::Sqlite;
        let starts: Vec<_> = pattern
            .words
            .iter()
            .filter_map(|word| {
                word.split(is_wild)
                    .next()
                    .filter(|start| !start.is_empty())
                    .map(|start| (start, start != word))
            })
            .collect();
        let term = |letter: &char, (start, prefix): &(&str, bool)| match (sqlite, prefix) {
            (true, _) => format!("\"{letter}{start}\"{}", if *prefix { "*" } else { "" }),
            (false, _) => format!("'{letter}{start}'{}", if *prefix { ":*" } else { "" }),
        };
        let (and, or) = if sqlite {
            (" AND ", " OR ")
        } else {
            (" & ", " | ")
        };
        let lookup = join(
            letters
                .iter()
                .map(|letter| join(starts.iter().map(|start| term(letter, start)), and, "")),
            or,
            "",
        );

        let narrowed = if starts.is_empty() {
            let longest = pattern
                .words
                .iter()
                .flat_map(|word| word.split(is_wild))
                .max_by_key(|part| part.len())
                .unwrap_or_default();
            // SQLite's LIKE is slower than its regular expressions.
            if sqlite {
                "true".to_owned()
            } else {
                format!("words LIKE {}", self.bind(format!("%{longest}%").as_str()))
            }
        } else if sqlite {
            let found = format!(
                "SELECT rowid AS id FROM asset_words WHERE asset_words MATCH {}",
                self.bind(lookup.as_str())
            );
            if is_exact(pattern) {
                return found;
            }
            format!("id IN ({found})")
        } else {
            format!("vector @@ {}::tsquery", self.bind(lookup.as_str()))
        };
        if is_exact(pattern) {
            return format!("SELECT id FROM asset_text WHERE {narrowed}");
        }
        let expression = self.bind(regular_expression(pattern, letters).as_str());
        format!(
            "SELECT id FROM asset_text WHERE {narrowed} AND words {} {expression}",
            if sqlite { "REGEXP" } else { "~" }
        )
    }
}

/// Whether the index alone decides: one word, or one word's beginning.
fn is_exact(pattern: &Pattern) -> bool {
    let [word] = &pattern.words[..] else {
        return false;
    };
    !word.trim_end_matches('*').contains(['*', '?']) && !word.starts_with('*')
}

/// In the syntax that both databases share. Words have no special characters but their wildcards.
fn regular_expression(pattern: &Pattern, letters: &[char]) -> String {
    let letter = format!("[{}]", letters.iter().collect::<String>());
    let words = pattern.words.iter().map(|word| {
        format!(
            "{letter}{}",
            word.replace('*', "[^ ]*").replace('?', "[^ ]")
        )
    });
    let gap = if pattern.slop == 0 {
        " ".to_owned()
    } else {
        format!("(?: {letter}[^ ]*){{0,{}}} ", pattern.slop)
    };
    // The text always ends in a separator, so a space follows every word.
    format!("(?:^| ){} ", words.collect::<Vec<_>>().join(&gap))
}

/// A condition on a field's value, or on any one of a list's.
fn on(field: Field, test: impl Fn(&str) -> String) -> String {
    match storage(field) {
        Storage::Column(name) => test(&format!("a.{name}")),
        Storage::Terms(name) => {
            format!(
                "a.id IN (SELECT id FROM asset_terms WHERE field = '{name}' AND {})",
                test("value")
            )
        }
        Storage::Nowhere => "false".to_owned(),
    }
}

fn operator(comparison: Comparison) -> &'static str {
    match comparison {
        Comparison::Above => ">",
        Comparison::AtLeast => ">=",
        Comparison::Below => "<",
        Comparison::AtMost => "<=",
    }
}

fn when(condition: &str, value: &str) -> String {
    format!("CASE WHEN {condition} THEN {value} ELSE 0 END")
}

fn join(parts: impl IntoIterator<Item = String>, separator: &str, if_none: &str) -> String {
    let parts: Vec<_> = parts.into_iter().collect();
    if parts.is_empty() {
        if_none.to_owned()
    } else {
        format!("({})", parts.join(separator))
    }
}
