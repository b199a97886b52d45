//! Reconciling only what is new, and keeping what is serious. The consumer compares, so "here" is its log.

mod dishonest_partner;
mod kept_findings;
mod new_records;
mod pair;
