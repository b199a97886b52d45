//! The web pages: rendered here, without scripts, in Dutch and English.
//!
//! `pages` has a handler for each address, and `sections` has the larger pieces that pages are made of. The other
//! files are what they share. A handler refuses as the API does, and `frame` turns that refusal into a page. The
//! templates are in `templates/console`.

mod badge;
mod contract_labels;
mod cookies;
mod csrf;
mod decision_labels;
mod download;
mod failure_labels;
mod fields;
mod finding_labels;
mod form;
mod frame;
mod labels;
mod language;
mod links;
mod menu;
mod pages;
mod pasted;
mod render;
mod router;
mod sections;
mod session;
mod sign_in_link;
mod visit;

pub(crate) use router::router;
pub(crate) use sign_in_link::sign_in_path;
