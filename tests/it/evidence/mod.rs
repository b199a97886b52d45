//! One call is proved to somebody who has neither log.

mod collecting;
mod contracts;
mod forgeries;
mod pages;
mod setup;
mod time_stamps;
