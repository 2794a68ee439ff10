//! What validation finds.

pub(crate) mod shape;
pub(crate) mod v4;

use std::fmt;

use crate::json::Path;

// Limits the report, so that a megabyte of invalid input cannot give a gigabyte of messages.
const MAX_PROBLEMS_OF_A_KIND: usize = 1000;

/// How much a problem matters.
#[derive(Clone, Copy, Debug, PartialEq, Eq, serde::Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Severity {
    /// The document is invalid.
    Error,
    /// The document is valid, but Ocean's validators would refuse it, or it will not do what it
    /// seems to.
    Warning,
}

/// One thing wrong with a document. Its message never quotes a file's location.
#[derive(Clone, Debug, PartialEq, Eq, serde::Serialize)]
#[non_exhaustive]
pub struct Problem {
    /// How much it matters.
    pub severity: Severity,
    /// Where it is, such as `$.services[0].timeout`.
    pub path: String,
    /// What is wrong there.
    pub message: String,
}

impl fmt::Display for Problem {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}: {}", self.path, self.message)
    }
}

/// Every problem of a document, up to 1,000 errors and 1,000 warnings. It displays its errors, a
/// line each.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Report {
    errors: Vec<Problem>,
    warnings: Vec<Problem>,
}

impl Report {
    /// Whether there are no errors. There may be warnings.
    pub fn is_valid(&self) -> bool {
        self.errors.is_empty()
    }

    /// What makes the document invalid.
    pub fn errors(&self) -> impl Iterator<Item = &Problem> {
        self.errors.iter()
    }

    /// What is valid, but may be refused by Ocean's tools or not work as intended.
    pub fn warnings(&self) -> impl Iterator<Item = &Problem> {
        self.warnings.iter()
    }

    /// The same problems, all of them as errors.
    pub fn strict(mut self) -> Self {
        for mut warning in self.warnings.drain(..) {
            warning.severity = Severity::Error;
            self.errors.push(warning);
        }
        self
    }

    pub(crate) fn error(&mut self, path: &Path<'_>, message: impl fmt::Display) {
        add(&mut self.errors, Severity::Error, path, &message);
    }

    pub(crate) fn warn(&mut self, path: &Path<'_>, message: impl fmt::Display) {
        add(&mut self.warnings, Severity::Warning, path, &message);
    }

    pub(crate) fn retain_errors(&mut self, keep: impl Fn(&Problem) -> bool) {
        self.errors.retain(keep);
    }

    pub(crate) fn extend(&mut self, other: Self) {
        self.errors.extend(other.errors);
        self.warnings.extend(other.warnings);
    }
}

fn add(list: &mut Vec<Problem>, severity: Severity, path: &Path<'_>, message: &dyn fmt::Display) {
    if list.len() < MAX_PROBLEMS_OF_A_KIND {
        list.push(Problem {
            severity,
            path: path.to_string(),
            message: message.to_string(),
        });
    }
}

impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(
            &self
                .errors()
                .map(|problem| format!("  {problem}"))
                .collect::<Vec<_>>()
                .join("\n"),
        )
    }
}
