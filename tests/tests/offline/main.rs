//! The tests that need the test bed's programs or files, and no server.

mod alerts;
mod foreign;
mod generated;
mod layers;
mod runbook;
