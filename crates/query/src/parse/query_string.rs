//! Lucene's query syntax: words, wildcards, "phrases", `field:value`, groups, AND, OR, NOT, `+` and
//! `-`.

use std::{iter::Peekable, vec::IntoIter};

use super::{
    budget::Budget,
    node::{Error, Node, parse_boost},
    options::{MAX_SLOP, bounded_text, minimum_should_match, requires_all},
};
use crate::{Clause, Field, TextField, field::DEFAULT_TEXT_FIELDS, words};

const MAX_FIELDS: usize = 16;

#[derive(PartialEq)]
enum Token {
    Open,
    Close,
    And,
    Or,
    Not,
    Plus,
    Field(String),
    /// Characters, each with whether it is a wildcard, and whether they were in quotes.
    Text(Vec<(char, bool)>, bool),
}

#[derive(Clone, Copy, PartialEq)]
enum Occur {
    Must,
    Should,
    MustNot,
}

#[derive(Clone)]
enum Scope {
    Words(Vec<(TextField, f64)>),
    Whole(Field),
}

struct Parser<'a> {
    tokens: Peekable<IntoIter<Token>>,
    node: &'a Node<'a>,
    budget: &'a mut Budget,
    defaults_to_and: bool,
    slop: u64,
}

pub(super) fn parse(
    options: &Node<'_>,
    budget: &mut Budget,
    depth: usize,
) -> Result<Clause, Error> {
    options.allow(&[
        "query",
        "fields",
        "default_field",
        "default_operator",
        "minimum_should_match",
        "phrase_slop",
        "boost",
        "lenient",
    ])?;
    let node = options.require("query")?;
    let tokens = tokens(&bounded_text(&node)?)
        .map_err(|message| node.error(message))?
        .into_iter()
        .peekable();
    let defaults_to_and = requires_all(options, "default_operator")?;
    let slop = options.count("phrase_slop", 0, MAX_SLOP)?;
    let mut parser = Parser {
        tokens,
        node: &node,
        budget,
        defaults_to_and,
        slop,
    };

    let mut clause = parser.group(&Scope::Words(fields(options)?), depth)?;
    if parser.tokens.next().is_some() {
        return Err(node.error("has a ) without its ("));
    }
    if let Clause::Bool {
        should, minimum, ..
    } = &mut clause
    {
        *minimum = minimum_should_match(options, should.len())?.max(*minimum);
    }
    Ok(clause.boosted(options.boost()?))
}

fn fields(options: &Node<'_>) -> Result<Vec<(TextField, f64)>, Error> {
    let Some(list) = options
        .get("fields")
        .or(options.get("default_field"))
        .filter(|list| *list.value != "*")
    else {
        return Ok(DEFAULT_TEXT_FIELDS.to_vec());
    };
    let mut fields = Vec::new();
    for item in list.items() {
        let text = item.text()?;
        let (name, boost) = text.split_once('^').unwrap_or((&text, "1"));
        let field = TextField::named(name)
            .zip(parse_boost(boost))
            .ok_or_else(|| item.error("is not a text field with an optional ^boost"))?;
        if fields.len() == MAX_FIELDS {
            return Err(list.error(format_args!("has at most {MAX_FIELDS} entries")));
        }
        fields.push(field);
    }
    Ok(if fields.is_empty() {
        DEFAULT_TEXT_FIELDS.to_vec()
    } else {
        fields
    })
}

fn tokens(text: &str) -> Result<Vec<Token>, String> {
    let mut tokens = Vec::new();
    let mut chars = text.chars().peekable();
    while let Some(first) = chars.next() {
        let token = match first {
            '(' => Token::Open,
            ')' => Token::Close,
            '+' | '-' | '!' if chars.peek().is_none_or(|next| next.is_whitespace()) => continue,
            '+' => Token::Plus,
            '-' | '!' => Token::Not,
            _ if first.is_whitespace() => continue,
            _ => {
                let quoted = first == '"';
                let mut text = Vec::new();
                let mut next = if quoted { chars.next() } else { Some(first) };
                loop {
                    match next {
                        None if quoted => return Err("has a \" that is not closed".to_owned()),
                        Some('\\') => text.extend(chars.next().map(|c| (c, false))),
                        Some('"') if quoted => break Token::Text(text, true),
                        Some(c) if quoted => text.push((c, false)),
                        // A DID's colons are text, escaped or not.
                        Some(':') if !starts_a_did(&text) => break Token::Field(spelling(&text)),
                        Some(c @ ('[' | '{' | '~' | '^' | '<' | '>')) => {
                            return Err(format!(
                                "{c} is not supported; escape it with a backslash"
                            ));
                        }
                        Some(c) => text.push((c, matches!(c, '*' | '?'))),
                        None => break word(text),
                    }
                    next = chars.next_if(|c| {
                        quoted || !(c.is_whitespace() || matches!(c, '(' | ')' | '"'))
                    });
                }
            }
        };
        tokens.push(token);
    }
    Ok(tokens)
}

fn spelling(text: &[(char, bool)]) -> String {
    text.iter().map(|(c, _)| c).collect()
}

fn starts_a_did(text: &[(char, bool)]) -> bool {
    spelling(text)
        .split(':')
        .next()
        .is_some_and(|scheme| scheme.eq_ignore_ascii_case("did"))
}

fn word(text: Vec<(char, bool)>) -> Token {
    match spelling(&text).as_str() {
        "AND" | "&&" => Token::And,
        "OR" | "||" => Token::Or,
        "NOT" => Token::Not,
        _ => Token::Text(text, false),
    }
}

impl Parser<'_> {
    /// As in Lucene, an operator binds its two neighbours and there is no precedence.
    fn group(&mut self, scope: &Scope, depth: usize) -> Result<Clause, Error> {
        self.budget.clause(self.node, depth)?;
        let mut parts: Vec<(Occur, Clause)> = Vec::new();
        let mut operator = None;
        let mut prefix = None;
        while let Some(token) = self.tokens.next_if(|token| *token != Token::Close) {
            match token {
                Token::And => operator = Some(Occur::Must),
                Token::Or => operator = Some(Occur::Should),
                Token::Not => prefix = Some(Occur::MustNot),
                Token::Plus => prefix = Some(Occur::Must),
                token => {
                    let clause = self.operand(token, scope, depth)?;
                    if let Some(occur) = operator
                        && let Some((before, _)) = parts.last_mut()
                        && *before != Occur::MustNot
                        && (occur == Occur::Must || self.defaults_to_and)
                    {
                        *before = occur;
                    }
                    let occur =
                        prefix
                            .take()
                            .or(operator.take())
                            .unwrap_or(if self.defaults_to_and {
                                Occur::Must
                            } else {
                                Occur::Should
                            });
                    operator = None;
                    // Punctuation alone gives no word. Skip it, or a required clause could never
                    // match.
                    if clause != Clause::Always(false) {
                        parts.push((occur, clause));
                    }
                }
            }
        }
        let clauses_that = |occur| {
            parts
                .iter()
                .filter(|(kind, _)| *kind == occur)
                .map(|(_, clause)| clause.clone())
                .collect::<Vec<_>>()
        };
        let must = clauses_that(Occur::Must);
        let must_not = clauses_that(Occur::MustNot);
        let should = clauses_that(Occur::Should);
        let minimum = usize::from(must.is_empty() && (must_not.is_empty() || !should.is_empty()));
        Ok(Clause::Bool {
            must,
            filter: Vec::new(),
            must_not,
            should,
            minimum,
        })
    }

    fn operand(&mut self, token: Token, scope: &Scope, depth: usize) -> Result<Clause, Error> {
        match (token, scope) {
            (Token::Open, _) => {
                let clause = self.group(scope, depth + 1)?;
                self.tokens
                    .next()
                    .map(|_| clause)
                    .ok_or_else(|| self.node.error("has a ( that is not closed"))
            }
            (Token::Field(name), _) => {
                let scope = match TextField::analysed(&name) {
                    Some(field) => Scope::Words(vec![(field, 1.0)]),
                    None => Scope::Whole(self.node.field(&name)?),
                };
                let value = self
                    .tokens
                    .next_if(|token| matches!(token, Token::Open | Token::Text(..)));
                let value = value
                    .ok_or_else(|| self.node.error(format_args!("has no value after {name}:")))?;
                self.operand(value, &scope, depth)
            }
            (Token::Text(text, quoted), Scope::Words(fields)) => self.budget.text(
                self.node,
                words::split(text.into_iter()),
                if quoted { self.slop } else { 0 },
                fields,
            ),
            (Token::Text(text, _), Scope::Whole(field)) => {
                self.budget.clause(self.node, depth)?;
                match text[..] {
                    [('*', true)] => Ok(Clause::Compare(*field, Vec::new())),
                    _ if text.iter().any(|(_, wild)| *wild) => Err(self
                        .node
                        .error("has a wildcard in a field that is not text")),
                    _ => Ok(Clause::OneOf(
                        *field,
                        vec![self.budget.value(*field, &spelling(&text), self.node)?],
                    )),
                }
            }
            _ => Err(self.node.error("has an operator where a word should be")),
        }
    }
}
