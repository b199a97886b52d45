//! The Outway's named applications: who they are, what they may call, and who gets to see their names.

mod allowing;
mod day_to_day;
mod identifying;
mod keeping;
mod settings;
mod setup;
