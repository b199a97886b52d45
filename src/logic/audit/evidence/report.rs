//! What a piece of evidence proves and does not, in sentences.

use std::fmt;

use crate::support::text::printable;

#[derive(Default)]
pub(crate) struct Report {
    pub(super) proved: Vec<String>,
    pub(super) unproved: Vec<String>,
    /// What is false or forged, or contradicts the rest.
    pub(crate) broken: Vec<String>,
    /// What the maker of the file says.
    pub(super) remarks: Vec<String>,
}

impl Report {
    pub(crate) fn of_unreadable_file(why: &str) -> Self {
        Self {
            broken: vec![format!("The file cannot be read as evidence: {why}.")],
            ..Self::default()
        }
    }

    pub(crate) fn holds(&self) -> bool {
        self.broken.is_empty()
    }

    /// Checks one part of the file. A part that fails leaves no sentence but the reason.
    pub(super) fn part<T>(
        &mut self,
        name: &str,
        check: impl FnOnce(&mut Self) -> Result<T, String>,
    ) -> Option<T> {
        let mut of_part = Self::default();
        match check(&mut of_part) {
            Ok(found) => {
                self.proved.extend(of_part.proved);
                self.unproved.extend(of_part.unproved);
                Some(found)
            }
            Err(why) => {
                self.broken.push(format!("{name}: {why}."));
                None
            }
        }
    }
}

impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (verdict, proved) = if self.holds() {
            ("The evidence holds.", "Proved")
        } else {
            (
                "The evidence does NOT hold.",
                "Each of these holds by itself",
            )
        };
        writeln!(f, "{verdict}")?;

        let sections = [
            ("What is wrong", &self.broken),
            (proved, &self.proved),
            ("Not proved", &self.unproved),
            (
                "Remarks by the maker of the file, which are not proved",
                &self.remarks,
            ),
        ];
        for (heading, sentences) in sections {
            if !sentences.is_empty() {
                writeln!(f, "\n{heading}:")?;
            }
            // They quote the file, which must not be able to add a line of its own.
            for sentence in sentences {
                writeln!(f, "  - {}", printable(sentence))?;
            }
        }
        Ok(())
    }
}
