//! Where a command gets its config.
