//! Recognises the credentials in a call, to keep them from the PDP and out of the log.

use http::HeaderName;

/// A header with one of these in its name is taken to be a credential.
const WORDS_IN_HEADERS: [&str; 12] = [
    "auth",
    "cookie",
    "token",
    "secret",
    "password",
    "apikey",
    "api-key",
    "api_key",
    "session",
    "jwt",
    "dpop",
    "subscription-key",
];

/// The query parameters that are certainly credentials.
const PARAMETERS: [&str; 6] = [
    "access_token",
    "id_token",
    "api_key",
    "apikey",
    "password",
    "client_secret",
];

pub(super) fn is_credential(header: &HeaderName) -> bool {
    let name = header.as_str();
    WORDS_IN_HEADERS.iter().any(|word| name.contains(word))
}

/// The path and query, with `REDACTED` for the value of each credential.
pub(super) fn target_without_credentials(path: &str, query: Option<&str>) -> String {
    let Some(query) = query else {
        return path.to_owned();
    };

    let pairs: Vec<String> = query.split('&').map(redact_if_credential).collect();
    format!("{path}?{}", pairs.join("&"))
}

fn redact_if_credential(pair: &str) -> String {
    if let Some((name, _)) = pair.split_once('=')
        && PARAMETERS
            .iter()
            .any(|known| known.eq_ignore_ascii_case(name))
    {
        return format!("{name}=REDACTED");
    }
    pair.to_owned()
}
