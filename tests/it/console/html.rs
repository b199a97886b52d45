//! Asking for a page, and picking it apart.

use crate::support::prelude::*;

pub(crate) const FORM: &str = "application/x-www-form-urlencoded";

/// A request without a token or a session.
pub(super) fn visit(peer: &Peer, target: &str) -> Call {
    Call::get(peer.port("admin"), target)
}

/// The page as somebody with every scope sees it.
pub(super) async fn page(peer: &Peer, target: &str) -> String {
    peer.admin(target).send().await.ok().text()
}

/// Each piece of `html` that stands between `before` and `after`.
pub(super) fn between<'a>(html: &'a str, before: &str, after: &str) -> Vec<&'a str> {
    html.split(before)
        .skip(1)
        .map(|rest| rest.split(after).next().unwrap())
        .collect()
}

pub(crate) fn csrf_token(html: &str) -> &str {
    between(html, r#"name="csrf" value=""#, "\"")[0]
}
