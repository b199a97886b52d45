//! Puts a failed handshake in words.

use std::cell::Cell;
use std::io;

use rustls::{AlertDescription, Error, InvalidMessage, PeerIncompatible};

use crate::pki::{Certificate, Distrust, Naming, TlsVersion};
use crate::support::text::{printable, quoted};

/// A stranger chooses the names that a reason may repeat.
const MAX_REASON_CHARACTERS: usize = 400;

tokio::task_local! {
    /// Why the handshake under way has refused a client. rustls's errors hold either a precise alert or a text, and
    /// the client should get the alert.
    static REFUSAL: Cell<Option<String>>;
}

/// Runs a handshake of either side. Its error says who was refused and why, or which protocols do not match.
pub(super) async fn explained<T>(
    handshake: impl Future<Output = io::Result<T>>,
    minimum: TlsVersion,
) -> io::Result<T> {
    let explaining = async {
        handshake.await.map_err(|error| {
            let refusal = REFUSAL.with(Cell::take);
            match refusal.or_else(|| protocol_problem(&error, minimum)) {
                Some(words) => io::Error::new(error.kind(), words),
                None => error,
            }
        })
    };
    REFUSAL.scope(Cell::new(None), explaining).await
}

/// Whatever the reason, the name is only a claim: the client has yet to prove that it holds the key.
pub(super) fn note_refusal(leaf: &[u8], naming: &Naming, distrust: &Distrust) {
    let reason = distrust.to_string();
    let reason: String = reason.chars().take(MAX_REASON_CHARACTERS).collect();

    let words = match claimed_name(leaf, naming) {
        Some(name) => format!("the client claims to be {name} (not verified): {reason}"),
        None => reason,
    };
    let _ = REFUSAL.try_with(|refusal| refusal.set(Some(printable(&words))));
}

fn claimed_name(leaf: &[u8], naming: &Naming) -> Option<String> {
    let certificate = Certificate::from_der(leaf).ok()?;
    Some(match certificate.peer(naming) {
        Ok(peer) => format!("Peer {}, {}", peer.id, quoted(&peer.name)),
        Err(_) => quoted(&certificate.subject.to_string()),
    })
}

fn protocol_problem(error: &io::Error, minimum: TlsVersion) -> Option<String> {
    let cause: &Error = error.get_ref()?.downcast_ref()?;
    let requirement = match minimum {
        TlsVersion::Tls12 => "TLS 1.2 or 1.3",
        TlsVersion::Tls13 => "TLS 1.3, which `group.min_tls_version` requires",
    };

    match cause {
        Error::InvalidMessage(InvalidMessage::InvalidContentType) => Some(
            "the other side does not speak TLS, and may speak plain HTTP; check the port".into(),
        ),
        Error::AlertReceived(AlertDescription::ProtocolVersion)
        | Error::PeerIncompatible(
            PeerIncompatible::ServerDoesNotSupportTls12Or13
            | PeerIncompatible::ServerTlsVersionIsDisabledByOurConfig
            | PeerIncompatible::SupportedVersionsExtensionRequired
            | PeerIncompatible::Tls12NotOffered
            | PeerIncompatible::Tls12NotOfferedOrEnabled,
        ) => Some(format!("the other side does not speak {requirement}")),
        // An older server may only notice that it knows none of the cipher suites.
        Error::AlertReceived(AlertDescription::HandshakeFailure)
            if minimum == TlsVersion::Tls13 =>
        {
            Some(format!("{cause}; it may not speak {requirement}"))
        }
        _ => None,
    }
}
