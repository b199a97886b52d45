//! What a client sends is what the Service gets, and the other way round, through both gateways.

mod answers;
mod connections;
mod locations;
mod requests;
mod service_settings;
mod streams;
mod websockets;
mod wire;
