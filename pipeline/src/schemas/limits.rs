//! The messages for a payload or a schema that is over a limit, which are the same in every format.

use kampa_crds::limits::{RECORD_DEPTH, RECORD_VALUES};

pub fn too_many_values() -> String {
    format!("it has more than {RECORD_VALUES} values")
}

pub fn too_deep() -> String {
    format!("it nests more than {RECORD_DEPTH} deep")
}
