//! What the tests stand on. None of it uses the product's own code for what it checks.

#[macro_use]
mod both_stores;
mod ports;
mod values;
mod waiting;

pub(crate) mod client;
pub(crate) mod database;
pub(crate) mod example;
pub(crate) mod fake_clock;
pub(crate) mod history;
pub(crate) mod internal;
pub(crate) mod link;
pub(crate) mod openapi;
pub(crate) mod party;
pub(crate) mod peer;
pub(crate) mod pki;
pub(crate) mod postgres;
pub(crate) mod prelude;
pub(crate) mod role;
pub(crate) mod server;
pub(crate) mod text;
pub(crate) mod world;

pub(crate) use ports::free_port;
pub(crate) use values::{merged, new_id, now};
pub(crate) use waiting::{PATIENCE, eventually};
