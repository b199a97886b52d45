//! What a client sends is what the Service gets, and the other way round, through both gateways.

mod answers;
mod connections;
mod liveness;
mod locations;
mod neighbours;
mod old_servers;
mod raw_service;
mod refused_streams;
mod requests;
mod service_settings;
mod sign_in;
mod streams;
mod websockets;
mod wire;
