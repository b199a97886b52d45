//! What is stored can be read back, and a row that is damaged all the same costs only that row.

mod damaged_route;
mod damaged_rows;
mod ways_in;
