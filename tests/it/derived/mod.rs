//! Whatever decides an answer cannot change unnoticed, and what is derived from sealed rows can be made again.

mod columns;
mod filled;
mod rebuilding;
mod vanished_seals;
mod verdicts;
