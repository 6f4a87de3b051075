//! The paths under which version 0.1.0 exported its items. Only `lib.rs` imports this module.

/// The former paths of items in [`crate::input`] and [`crate::document`].
#[deprecated(note = "use `kampa::input` and `kampa::document`")]
pub mod files {
    pub use crate::{
        document::{diagnostic::Diagnostic as Mistake, origin::Origin, yaml::parse_as_json as documents},
        input::{
            args::{InputArgs as Args, file_from_environment as from_environment},
            load::{parse, read_for_inspection as read, read_manifests as manifests},
            resources::Resources,
        },
    };
}

/// The former paths of items in [`crate::import`].
#[deprecated(note = "use `kampa::import`")]
pub mod foreign {
    pub use crate::import::{
        java::stores::open as open_store,
        options::{ImportOptions as Options, ReadMode as Purpose},
        runtime_settings::RuntimeSettings as Manner,
    };

    /// The former paths of bifrost's types in [`crate::import::runtime_settings`].
    pub mod bifrost {
        pub use crate::import::runtime_settings::{BifrostBridge as Bridge, BifrostSettings as Manner};
    }

    /// The former paths of brucke's types in [`crate::import::runtime_settings`].
    pub mod brucke {
        pub use crate::import::runtime_settings::{BruckeRoute as Route, BruckeSettings as Manner, RateLimit as Limit};
    }
}

/// The former name of [`crate::text::is_label_name`].
#[deprecated(note = "use `kampa::text::is_label_name`")]
pub fn is_label(name: &str) -> bool {
    crate::text::is_label_name(name)
}

/// The former name of [`crate::text::escape_controls`].
#[deprecated(note = "use `kampa::text::escape_controls`")]
pub fn plain(text: &str) -> String {
    crate::text::escape_controls(text)
}
