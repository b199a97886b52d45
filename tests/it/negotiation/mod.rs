//! Kerfstoks among each other: from a publication to a logged call, and to its end.

mod admin_api;
mod delivery;
mod first_day;
mod group;
mod guide;
mod lifecycle;
mod refusals;
mod renewal;
mod restores;

mod successors;
