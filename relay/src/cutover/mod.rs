//! Carries out a cutover.
//!
//! Every relay watches the whole source through the same gate, and then has its own shards record the cutover. Nothing is
//! changed until a shard has recorded it, so a crash at any step only starts the wait again.
//!
//! `gate` decides whether a `Promote` may be recorded, and does no I/O. `driver` asks the source, the shards' owners and
//! the state topic what the gate needs to know, and runs the steps of a `Promote` or a `Failover` in order.

mod driver;
pub mod gate;

pub use driver::CutoverDriver;
