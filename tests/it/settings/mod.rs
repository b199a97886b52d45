//! What the operator asks for is applied or refused, and nothing is overwritten for good.

mod overwriting;
mod postgres;
mod reloading;
mod running;
