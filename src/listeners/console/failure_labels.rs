//! Failed calls, in the reader's words.

use super::badge::{Badge, Tone};
use super::visit::Visit;
use crate::adapters::store::{Ending, Failure, Hop};
use crate::standards::fsc::{Direction, ErrorCode, Record};

impl Visit {
    /// `None` if none of the failures is about this record.
    pub(super) fn mark_of(&self, record: &Record, failures: &[Failure]) -> Option<Badge> {
        let failure = failures.iter().find(|failure| failure.covers(record))?;
        if failure.counted_until.is_some() {
            let text = self.t("May have failed", "Mogelijk mislukt");
            return Some(Badge::new(Tone::Wary, text));
        }
        Some(self.failure_badge(failure))
    }

    pub(super) fn failure_badge(&self, failure: &Failure) -> Badge {
        let ending = failure.kind.ending;
        let tone = match ending {
            Ending::Abandoned => Tone::Wary,
            _ => Tone::Bad,
        };
        Badge::new(tone, self.ending(ending))
    }

    pub(super) fn ending(&self, ending: Ending) -> &'static str {
        match ending {
            Ending::Refused => self.t("Refused", "Geweigerd"),
            Ending::Error => self.t("Failed", "Mislukt"),
            Ending::BrokeOff => self.t("Broke off", "Afgebroken"),
            Ending::Abandoned => self.t("Abandoned", "Opgegeven"),
        }
    }

    pub(super) fn hop(&self, hop: &Hop) -> &'static str {
        match hop {
            Hop::Client => self.t("Caller", "Aanroeper"),
            Hop::Outway => "Outway",
            Hop::Pdp => "PDP",
            Hop::Database => "Database",
            Hop::Manager => "Manager",
            Hop::Link => self.t("Connection", "Verbinding"),
            Hop::Inway => "Inway",
            Hop::Service => "Service",
        }
    }

    pub(super) fn why_it_failed(&self, failure: &Failure) -> &'static str {
        let kind = &failure.kind;
        let code = kind.error_code.as_deref().and_then(ErrorCode::named);

        match (kind.ending, kind.hop) {
            (Ending::Abandoned, _) => self.t(
                "The caller left before the answer was complete.",
                "De aanroeper haakte af voordat het antwoord compleet was.",
            ),
            (Ending::BrokeOff, Hop::Service) => self.t(
                "The Service began its answer, and did not finish it.",
                "De Service begon aan het antwoord, maar maakte het niet af.",
            ),
            (Ending::BrokeOff, Hop::Inway) => self.t(
                "Our Inway cut the answer off, because the Peer was suspended.",
                "Onze Inway brak het antwoord af, omdat de Peer geschorst werd.",
            ),
            (Ending::BrokeOff, _) => self.t(
                "The answer broke off, on the way or at the provider.",
                "Het antwoord brak af, onderweg of bij de aanbieder.",
            ),
            (Ending::Error, _) => self.t(
                "The call reached the Service, which answered with an error.",
                "De aanroep bereikte de Service, en die antwoordde met een fout.",
            ),
            (Ending::Refused, _) if code == Some(ErrorCode::ResponseTimeout) => self.t(
                "No answer came in time. The Service may have handled the call all the same.",
                "Er kwam niet op tijd antwoord. De Service kan de aanroep toch hebben verwerkt.",
            ),
            (Ending::Refused, hop) => self.why_refused(hop, kind.direction, code),
        }
    }

    fn why_refused(&self, hop: Hop, direction: Direction, code: Option<ErrorCode>) -> &'static str {
        match hop {
            Hop::Client => self.t(
                "The request was malformed or cut off.",
                "Het verzoek was ongeldig of onvolledig.",
            ),
            Hop::Outway if code == Some(ErrorCode::NoValidContract) => self.t(
                "Our Outway has no valid contract for this call.",
                "Onze Outway heeft geen geldig contract voor deze aanroep.",
            ),
            Hop::Outway => self.t(
                "Our Outway refused the call.",
                "Onze Outway weigerde de aanroep.",
            ),
            Hop::Pdp if code == Some(ErrorCode::Unauthorized) => self.t(
                "Our policy (the PDP) denied the call.",
                "Ons beleid (de PDP) stond de aanroep niet toe.",
            ),
            Hop::Pdp => self.t(
                "Our PDP gave no usable answer, so the call was refused.",
                "Onze PDP gaf geen bruikbaar antwoord, dus de aanroep is geweigerd.",
            ),
            Hop::Database => self.t(
                "Our database was not available, so the call could not be logged and did not go on.",
                "Onze database was niet beschikbaar, dus de aanroep is niet gelogd en niet doorgestuurd.",
            ),
            Hop::Manager => self.t(
                "The provider's Manager could not be reached, or gave no usable token.",
                "De Manager van de aanbieder was niet bereikbaar of gaf geen bruikbaar token.",
            ),
            Hop::Link => self.t(
                "The provider's Inway could not be reached.",
                "De Inway van de aanbieder was niet bereikbaar.",
            ),
            Hop::Inway if direction == Direction::Incoming => self.t(
                "Our Inway refused the call.",
                "Onze Inway weigerde de aanroep.",
            ),
            Hop::Inway => self.t(
                "The provider's Inway refused the call.",
                "De Inway van de aanbieder weigerde de aanroep.",
            ),
            Hop::Service => self.t(
                "The Inway could not reach the Service.",
                "De Inway kon de Service niet bereiken.",
            ),
        }
    }
}
