//! Reads the environment variables that configure brucke.

use crate::failure::Failure;

/// The value of a variable. An empty value counts as not set.
pub fn variable(name: &str) -> Option<String> {
    std::env::var(name).ok().filter(|value| !value.is_empty())
}

pub fn port(name: &str, default: u16) -> Result<u16, Failure> {
    let Some(text) = variable(name) else { return Ok(default) };
    text.trim().parse().map_err(|_| Failure::bad_input(format!("{name}: give a port number")))
}
