//! The entries of a catalogue, from its tables, drafts and folders.

use std::{
    collections::{HashMap, HashSet},
    fs,
    path::{Path, PathBuf},
};

use ddokit_client::{Draft, Error, catalogue::Entry};
use ddokit_ddo::Problem;
use unicode_normalization::UnicodeNormalization;

use super::lock::Lock;
use crate::{
    input,
    table::{self, Dialect},
};

const MAX_ENTRIES: usize = 10_000;
const MAX_FOLDER_DEPTH: usize = 16;
/// The part of a draft that each column becomes.
const COLUMNS: [(&str, &str); 9] = [
    ("$.metadata.name", "name"),
    ("$.metadata.description", "description"),
    ("$.metadata.author", "author"),
    ("$.metadata.license", "license"),
    ("$.metadata.tags", "tags"),
    ("$.services[0].files", "file"),
    ("$.services[0].price", "price"),
    ("$.services[0].timeout", "timeout"),
    ("$.credentials", "allow"),
];

/// Where an entry stands.
pub(super) struct Origin {
    pub(super) file: PathBuf,
    pub(super) row: Option<usize>,
}

#[derive(Default)]
pub(super) struct Catalogue {
    pub(super) entries: Vec<Entry>,
    /// One for each entry.
    pub(super) origins: Vec<Origin>,
    pub(super) problems: Vec<String>,
    pub(super) warnings: Vec<String>,
}

/// What reading a catalogue goes by.
pub(super) struct Reader<'a> {
    pub(super) dialect: &'a Dialect,
    pub(super) lock: &'a Lock,
    /// For a table that names none.
    pub(super) author: String,
}

impl Origin {
    pub(super) fn place(&self, column: Option<&str>) -> String {
        let file = self.file.display();
        match (self.row, column) {
            (Some(row), Some(column)) => format!("{file}: row {row}, column {column}"),
            (Some(row), None) => format!("{file}: row {row}"),
            (None, _) => file.to_string(),
        }
    }

    /// A message about this entry. If it starts with a draft's path, a table's has the column.
    fn locate(&self, message: &str) -> String {
        let column = COLUMNS.iter().find(|(path, _)| message.contains(path));
        match (self.row, column) {
            (Some(_), Some((path, column))) => {
                let (_, rest) = message.split_once(path).unwrap_or_default();
                let (_, problem) = rest.split_once(' ').unwrap_or_default();
                format!("{}: {problem}", self.place(Some(column)))
            }
            _ => format!("{}: {message}", self.place(None)),
        }
    }

    /// A line for each problem in an error.
    pub(super) fn explain(&self, error: &Error) -> Vec<String> {
        match error {
            Error::Invalid(report) => report.errors().map(|it| self.of_problem(it)).collect(),
            Error::Chain(ddokit_chain::Error::Price(problem)) => {
                let column = if problem.starts_with("0x") {
                    "token"
                } else {
                    "price"
                };
                vec![format!("{}: {problem}", self.place(Some(column)))]
            }
            other => vec![self.locate(&other.to_string())],
        }
    }

    fn of_problem(&self, problem: &Problem) -> String {
        self.locate(&problem.to_string())
    }
}

impl Reader<'_> {
    pub(super) fn read(&self, paths: &[PathBuf]) -> Catalogue {
        let mut catalogue = Catalogue::default();
        let mut files = Vec::new();
        for path in paths {
            let before = files.len();
            match list(path, 0, &mut files) {
                Ok(()) if files.len() > before => {}
                Ok(()) => catalogue.problems.push(format!(
                    "{}: the folder has no draft whose name ends in .json; a table is named itself",
                    path.display()
                )),
                Err(error) => catalogue
                    .problems
                    .push(format!("{}: {error}", path.display())),
            }
        }
        let mut seen = HashSet::new();
        files.retain(|(file, _)| seen.insert(self.lock.source(file)));
        // A folder may hold data in JSON beside the drafts that name it.
        let mut deferred = Vec::new();
        for (file, is_in_folder) in files {
            let outcome = if is_draft(&file) {
                self.add_draft(&mut catalogue, &file)
            } else {
                self.add_table(&mut catalogue, &file)
            };
            match outcome {
                Err(error) if is_in_folder => deferred.push((file, error)),
                Err(error) => catalogue.problems.push(format!("{error:#}")),
                Ok(()) => {}
            }
        }
        if !deferred.is_empty() {
            let data = catalogue.entries.iter().flat_map(|it| &it.local_paths);
            let data: HashSet<_> = data.collect();
            deferred.retain(|(file, _)| !data.contains(&self.lock.source(file)));
        }
        let deferred = deferred.iter().map(|(_, error)| format!("{error:#}"));
        catalogue.problems.extend(deferred);
        catalogue.check_keys();
        catalogue
    }

    fn add_table(&self, catalogue: &mut Catalogue, file: &Path) -> eyre::Result<()> {
        let table = table::read(file, self.dialect, &self.author)?;
        let in_file = |message: &String| format!("{}: {message}", file.display());
        catalogue
            .problems
            .extend(table.problems.iter().map(in_file));
        catalogue
            .warnings
            .extend(table.warnings.iter().map(in_file));
        let source = self.lock.source(file);
        for row in table.rows {
            let origin = Origin {
                file: file.to_owned(),
                row: Some(row.number),
            };
            let entry = Entry {
                ends_offers: row.ends_offers,
                stated_metadata: Some(row.stated_metadata),
                ..self.entry(&source, row.key, row.draft)
            };
            catalogue.add(origin, entry);
        }
        Ok(())
    }

    fn add_draft(&self, catalogue: &mut Catalogue, file: &Path) -> eyre::Result<()> {
        let mut members = input::object(file)?;
        if !members.contains_key("services") {
            return Err(input::file_error(
                file,
                "it is no draft, since it has no \"services\"",
            ));
        }
        let key = members
            .shift_remove("key")
            .map(|key| ddokit_did::json::text(&key));
        let draft = Draft::parse(serde_json::Value::from(members).to_string().as_bytes());
        let draft = draft.map_err(|error| input::file_error(file, error))?;
        let origin = Origin {
            file: file.to_owned(),
            row: None,
        };
        let key = key.filter(|key| !key.trim().is_empty());
        let draft = input::beside(&draft, file);
        catalogue.add(origin, self.entry(&self.lock.source(file), key, draft));
        Ok(())
    }

    /// The entry of a draft that states all of its asset.
    fn entry(&self, source: &str, key: Option<String>, draft: Draft) -> Entry {
        let paths = input::local_paths(&draft).into_iter();
        Entry {
            // A Mac may save an accent apart from its letter.
            key: key
                .as_deref()
                .unwrap_or(draft.name())
                .trim()
                .nfc()
                .collect(),
            is_keyed_by_name: key.is_none(),
            source: source.to_owned(),
            local_paths: paths.map(|path| self.lock.source(&path)).collect(),
            draft,
            ends_offers: false,
            stated_metadata: None,
        }
    }
}

impl Catalogue {
    fn add(&mut self, origin: Origin, entry: Entry) {
        let report = entry.draft.validate_as_update();
        self.problems
            .extend(report.errors().map(|it| origin.of_problem(it)));
        self.warnings
            .extend(report.warnings().map(|it| origin.of_problem(it)));
        self.entries.push(entry);
        self.origins.push(origin);
    }

    fn check_keys(&mut self) {
        let mut first = HashMap::new();
        for (entry, origin) in self.entries.iter().zip(&self.origins) {
            let earlier = *first.entry(&entry.key).or_insert(origin);
            if !std::ptr::eq(earlier, origin) {
                let column = if entry.is_keyed_by_name {
                    "name"
                } else {
                    "key"
                };
                self.problems.push(format!(
                    "{}: {:?} is also the key of {}; give each a key of its own",
                    origin.place(Some(column)),
                    entry.key,
                    earlier.place(None)
                ));
            }
        }
        if self.entries.len() > MAX_ENTRIES {
            let problem =
                format!("one run takes at most {MAX_ENTRIES} entries; split the catalogue");
            self.problems.push(problem);
        }
    }
}

pub(super) fn is_draft(file: &Path) -> bool {
    file.extension()
        .is_some_and(|it| it.eq_ignore_ascii_case("json"))
}

/// Adds a file, or the drafts in a folder and below it, each with whether it was in a folder.
fn list(path: &Path, depth: usize, files: &mut Vec<(PathBuf, bool)>) -> std::io::Result<()> {
    if !path.is_dir() {
        files.extend((depth == 0 || is_draft(path)).then(|| (path.to_owned(), depth > 0)));
        return Ok(());
    }
    let entries = fs::read_dir(path)?.map(|entry| Ok(entry?.path()));
    let mut below: Vec<_> = entries.collect::<std::io::Result<_>>()?;
    below.sort();
    let is_hidden = |path: &PathBuf| {
        let name = path.file_name().unwrap_or_default();
        name.to_string_lossy().starts_with('.') || name == "node_modules"
    };
    below.retain(|path| !is_hidden(path) && depth < MAX_FOLDER_DEPTH);
    below
        .iter()
        .try_for_each(|path| list(path, depth + 1, files))
}
