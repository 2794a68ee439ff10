//! The name under which an uploaded file arrives. Its publisher chose it, so it is a stranger's
//! text.

use percent_encoding::{NON_ALPHANUMERIC, percent_decode_str, utf8_percent_encode};

/// The header in which a provider gives the name, percent-encoded.
pub const HEADER: &str = "ddokit-file-name";
/// File systems take 255, and a number may be added.
const MAX_BYTES: usize = 200;
const MAX_EXTENSION_BYTES: usize = 16;
/// ddokit reads these from the working directory without being asked.
const SETTINGS: [&str; 3] = ["ddokit.toml", "ddokit.lock", "foundry.toml"];
const WINDOWS_DEVICES: [&str; 6] = ["con", "prn", "aux", "nul", "com", "lpt"];

/// The value of [`HEADER`].
pub fn encode(name: &str) -> String {
    utf8_percent_encode(&safe(name).unwrap_or_default(), NON_ALPHANUMERIC).to_string()
}

/// The safe name in a value of [`HEADER`], if it has one.
pub(crate) fn decode(header: &str) -> Option<String> {
    safe(&percent_decode_str(header).decode_utf8_lossy())
}

/// The name for Content-Disposition. Ocean's clients take the rest of that header as it stands, so
/// it has no quotes and needs none.
pub fn for_a_header(name: Option<&str>, index: usize) -> String {
    let is_plain = |c: char| c.is_ascii_alphanumeric() || "._-".contains(c);
    match name.and_then(safe) {
        Some(name) => name.replace(|c| !is_plain(c), "_"),
        None => numbered(index),
    }
}

/// The name of a file that has none of its own.
pub(crate) fn numbered(index: usize) -> String {
    format!("file{index}")
}

/// A name that stays in its directory on any system, is not hidden, and means nothing to a shell or
/// to ddokit. `None` if nothing of it is left.
pub(crate) fn safe(name: &str) -> Option<String> {
    let last = name.rsplit(['/', '\\']).next()?;
    let last = ddokit_fetch::printable(last).replace(|c| "<>:\"|?*`$".contains(c), "_");
    let (stem, extension) = split(last.trim_start_matches(['.', '-', '~', ' ']));
    let stem = &stem[..stem.floor_char_boundary(MAX_BYTES - 1 - extension.len())];
    let name = format!("{stem}{extension}");
    let name = name.trim_end_matches(['.', ' ']);

    let lower = name.to_lowercase();
    let first = lower.split('.').next()?.trim_end();
    let word = first.trim_end_matches(|c: char| c.is_ascii_digit());
    let is_ours = word == "file" && first != word && (lower == first || lower.contains(".part"));
    let is_reserved = is_ours || SETTINGS.contains(&&*lower) || WINDOWS_DEVICES.contains(&word);
    let prefix = if is_reserved { "_" } else { "" };
    (!name.is_empty()).then(|| format!("{prefix}{name}"))
}

/// The name itself, and then `rain-1.csv`, `rain-2.csv` and so on.
pub(crate) fn alternatives(name: &str) -> impl Iterator<Item = String> {
    let (stem, extension) = split(name);
    let others = (1u32..).map(move |number| format!("{stem}-{number}{extension}"));
    std::iter::once(name.to_owned()).chain(others)
}

/// The extension has its dot.
fn split(name: &str) -> (&str, &str) {
    let dot = name.rfind('.');
    let dot = dot.filter(|dot| name.len() - dot <= MAX_EXTENSION_BYTES);
    name.split_at(dot.unwrap_or(name.len()))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_name_is_kept_unless_it_could_do_harm() {
        for (name, expected) in [
            ("São Paulo 2024.csv", Some("São Paulo 2024.csv")),
            ("file1.csv", Some("file1.csv")),
            ("../../etc/passwd", Some("passwd")),
            ("C:\\Windows\\a:b.txt", Some("a_b.txt")),
            (".bashrc", Some("bashrc")),
            ("-rf", Some("rf")),
            ("a\r\nb\u{202e}.csv. ", Some("a  b .csv")),
            ("NUL.txt", Some("_NUL.txt")),
            ("com1", Some("_com1")),
            ("Ddokit.toml", Some("_Ddokit.toml")),
            ("file1", Some("_file1")),
            ("file1.part.tag", Some("_file1.part.tag")),
            ("..", None),
            ("folder/", None),
        ] {
            assert_eq!(safe(name).as_deref(), expected);
            assert_eq!(decode(&encode(name)).as_deref(), expected);
        }
        let long = safe(&format!("{}.csv", "東".repeat(90))).unwrap();
        assert!(long.len() <= 200 && long.ends_with("東.csv"));
    }
}
