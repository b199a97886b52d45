//! `kerfstok demo`: a small Group of fictional Peers on loopback, and a tour of it.

mod backend;
mod cast;
mod command;
mod config_text;
mod contracts;
mod folder;
mod group;
mod invitation;
mod narration;
mod peer;
mod ports;
mod proof;
mod tour;

pub(crate) use command::Demo;
