//! Public items at the paths under which they were released. Each module here is re-exported
//! whole by its namesake. The crate itself uses the paths where the items are defined.

pub mod net {
    pub mod fetch {
        pub use crate::net::one_shot::{agent, json, settings};
    }
}

pub mod github {
    pub use crate::oidc::{ClientAuth, Issued, TokenEndpoint, TokenError, Tokens, unix_time};
}

pub mod policy {
    pub use crate::guard::{Guards, Offline};
}
