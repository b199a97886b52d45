//! Certificates that stop being good.

mod access;
mod commands;
mod crl_file;
mod distribution_points;
mod handmade;
mod handshakes;
mod holders;
mod lists;
mod rsa_pss;
mod shapes;
pub(crate) mod stored;
