//! Clients that find the right broker for a request, and retry it.

mod acls;
mod admin;
mod coordinator;
mod group;
mod groups;
mod inspect;
pub(crate) mod native;
mod offsets;
mod probe;
mod retrying;
mod scan;
mod transactions;

pub use admin::Admin;
pub use groups::GroupList;
pub use native::sasl::Authenticated;
pub use probe::{has_idempotence, has_transactions};
pub use retrying::RetryingClient;
pub use scan::{Scan, Written};
pub use transactions::Transactions;
