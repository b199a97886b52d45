//! The Manager's side of FSC Core, against foreign Managers.

mod clocks;
mod connections;
mod damage;
mod delegators;
mod directory;
pub(crate) mod journal;
mod lists;
mod other_software;
mod provider;
mod quota;
mod renewals;
mod signatures;
mod submitting;
mod tokens;
