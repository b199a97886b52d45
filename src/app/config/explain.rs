//! Puts the TOML parser's errors in an operator's words.
//!
//! The parser's own report is never shown, because it quotes the line, which may hold a password.

use std::path::Path;

use toml::de::Error as TomlError;

use super::environment::Overrides;
use super::error::ConfigError;
use crate::support::text;

/// A no-break space, a zero-width space and curly quotes. They come along with text that is pasted from a document.
const WORD_PROCESSOR_CHARACTERS: [char; 6] = ['\u{a0}', '\u{200b}', '“', '”', '‘', '’'];

/// Knows where the settings came from, and so can say where an error is.
pub(super) struct Explainer<'a> {
    pub(super) path: &'a Path,
    pub(super) text: &'a str,
    pub(super) overrides: &'a Overrides,
}

impl Explainer<'_> {
    /// For a file that is not TOML.
    pub(super) fn syntax_error(&self, error: &TomlError) -> ConfigError {
        let problem = match self.word_processor_character_near(error) {
            Some(character) => format!(
                "U+{:04X} is a word processor's space or quote; type a plain one",
                u32::from(character)
            ),
            None => self
                .missing_quotes(error)
                .unwrap_or_else(|| reword(error.message())),
        };
        ConfigError {
            place: self.place_of(error),
            problem,
        }
    }

    /// For a key that is unknown or missing, or a value that does not fit its key.
    pub(super) fn setting_error(&self, error: &TomlError) -> ConfigError {
        let wants_text = error.message().ends_with("expected a string");
        let missing_quotes = self.missing_quotes(error).filter(|_| wants_text);
        ConfigError {
            place: self.place_of(error),
            problem: missing_quotes.unwrap_or_else(|| reword(error.message())),
        }
    }

    /// The advice for an error in a value that stands without quotes. Only digits are repeated: they are no password.
    fn missing_quotes(&self, error: &TomlError) -> Option<String> {
        let (before, from_error) = self.text.split_at_checked(error.span()?.start)?;
        let ends_word =
            |character: char| character.is_whitespace() || "=,[]{}#".contains(character);

        let before_word = before.trim_end_matches(|character| !ends_word(character));
        let word_end = before.len() + from_error.find(ends_word).unwrap_or(from_error.len());
        let word = &self.text[before_word.len()..word_end];

        let line = before_word.rsplit('\n').next()?;
        let is_in_list =
            before_word.trim_end().ends_with([',', '[']) && !line.trim().starts_with('[');
        let is_value = line.trim_end().ends_with('=') || is_in_list;
        if !is_value || word.is_empty() || word.contains(['"', '\'']) || is_within_quotes(line) {
            return None;
        }

        if word.bytes().all(|byte| byte.is_ascii_digit()) {
            return Some(format!("an ID is text, so it needs quotes: \"{word}\""));
        }
        Some("this value needs quotes around it".to_owned())
    }

    fn place_of(&self, error: &TomlError) -> String {
        let file = self.path.display();

        // An error about the file as a whole has no span, or an empty one at the very start.
        let position = match error.span() {
            Some(span) if span != (0..0) => span.start,
            _ => return file.to_string(),
        };

        match self.overrides.variable_at(position) {
            Some(variable) => variable.to_owned(),
            None => format!("{file}, line {}", self.lines_before(position) + 1),
        }
    }

    fn word_processor_character_near(&self, error: &TomlError) -> Option<char> {
        let position = error.span()?.start;
        let line = self.text.lines().nth(self.lines_before(position))?;
        line.chars()
            .find(|character| WORD_PROCESSOR_CHARACTERS.contains(character))
    }

    fn lines_before(&self, position: usize) -> usize {
        let bytes_before = self.text.bytes().take(position);
        bytes_before.filter(|&byte| byte == b'\n').count()
    }
}

/// Serde and the parser give only text, so the kind of error has to be read from that.
fn reword(message: &str) -> String {
    let mut names_in_backticks = message.split('`').skip(1).step_by(2);

    if let Some(key) = names_in_backticks.next() {
        // Serde goes on to list every known key. An operator wants the nearest.
        if message.starts_with("unknown field") {
            return match text::nearest(key, names_in_backticks) {
                Some((nearest, _)) => {
                    format!("unknown key `{key}`; the nearest known key is `{nearest}`")
                }
                None => format!("unknown key `{key}`"),
            };
        }
        if message.starts_with("missing field") {
            return format!("`{key}` is missing");
        }
    }

    if message == "wanted string or table" {
        return "this key takes a word in quotes; docs/configuration.md lists its values"
            .to_owned();
    }
    if message.contains("escape") || message.contains("unicode") {
        return format!("{message}; put a path with backslashes in single quotes");
    }
    message.to_owned()
}

fn is_within_quotes(start_of_line: &str) -> bool {
    start_of_line.matches(['"', '\'']).count() % 2 == 1
}
