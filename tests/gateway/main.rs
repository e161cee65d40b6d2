//! Tests of the real binary, from outside.

#![allow(
    clippy::unwrap_used,
    clippy::expect_used,
    reason = "a panic is how a test fails"
)]

mod allowed_tools;
mod children;
mod hosts;
mod keys;
mod routes;
mod shutdown;
mod startup;
mod support;
mod timeouts;
mod tls;
