//! Addresses within the console.

use crate::standards::fsc::contract::Contract;

/// One of a row of links, of which one may lead to where the visitor is.
pub(super) struct NavLink {
    pub(super) address: String,
    pub(super) name: &'static str,
    pub(super) is_current: bool,
}

/// `path` with a query string of these names and values.
pub(super) fn link<'a>(
    path: &str,
    parameters: impl IntoIterator<Item = (&'a str, &'a str)>,
) -> String {
    let query = form_urlencoded::Serializer::new(String::new())
        .extend_pairs(parameters)
        .finish();

    if query.is_empty() {
        path.to_owned()
    } else {
        format!("{path}?{query}")
    }
}

/// The list of calls with one filter set.
pub(super) fn calls_with(filter: &str, value: &str) -> String {
    link("/records", [(filter, value)])
}

/// The page of a contract. The address has its hash without the `$1$1$` in front.
pub(super) fn contract_page(contract: &Contract) -> String {
    let digest = contract.content.hash.rsplit('$').next().unwrap_or_default();
    format!("/contracts/{digest}")
}

/// The journal's entries about a contract.
pub(super) fn journal_of(contract: &Contract) -> String {
    link("/journal", [("contract", contract.content.hash.as_str())])
}

/// Where a redirect may lead: to `target` if that is a page of this console, and otherwise to the overview.
pub(super) fn within_console(target: Option<&str>) -> &str {
    match target {
        Some(target) if is_own_address(target) => target,
        _ => "/",
    }
}

/// A browser takes `//host` for another site, and does so too after it has read `\` as `/` or has dropped a tab.
fn is_own_address(target: &str) -> bool {
    let is_plain = |byte: u8| byte.is_ascii_graphic() && byte != b'\\';
    target.starts_with('/') && !target.starts_with("//") && target.bytes().all(is_plain)
}
