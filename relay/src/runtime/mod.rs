//! Starts and supervises a bridge's tasks, and hands each the handles that it uses. No other layer imports this one.
//!
//! | Module | Job |
//! |---|---|
//! | `relay` | The public handle of a running bridge. It spawns the session and the status reporter. |
//! | `session` | Opens the clients, runs every other task, and shuts them down in order |
//! | `startup` | The steps that a session takes before it joins the relays' group |
//! | `shard_tasks` | Keeps one task running for each shard that the group assigns to this relay |
//! | `rate_sharing` | Divides `rateLimit` among the relays |
//! | `state_monitor` | Checks the state topic while the relay runs |
//! | `catch_up` | Waits until a one-off run is done |
//! | `http` | Serves the endpoints of the relays in a process |

pub mod catch_up;
pub mod http;
mod rate_sharing;
pub mod relay;
pub mod session;
mod shard_tasks;
mod startup;
mod state_monitor;
