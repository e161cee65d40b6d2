//! Tests of the real binary, from outside.

#![allow(
    clippy::unwrap_used,
    clippy::expect_used,
    reason = "a panic is how a test fails"
)]

mod abandoned;
mod allowed_tools;
mod breaker;
mod bridging;
#[cfg(target_os = "linux")]
mod capacity;
mod children;
mod compliance;
mod config;
mod connections;
mod demo;
mod deployed_servers;
mod documented;
mod echoed_credentials;
mod engines;
mod exchange;
#[cfg(target_os = "linux")]
mod faults;
mod features;
mod fidelity;
mod filters;
mod guards;
mod hosts;
mod http_upstreams;
mod incumbent;
mod incumbent_mounts;
mod incumbent_overrides;
mod incumbent_probes;
mod incumbent_step;
#[cfg(target_os = "linux")]
mod job_end;
mod json_lines;
mod keys;
mod layers;
mod limits;
mod login;
mod logs;
mod messages;
mod metrics;
mod oauth;
mod offload;
mod oidc_local;
mod oidc_requests;
mod oidc_start;
mod oidc_tokens;
mod proxy;
mod pulls;
mod routes;
mod serving_tls;
mod sessions;
mod shared_stdio;
mod shell;
mod shutdown;
mod spans;
mod start;
mod start_outputs;
mod start_stop;
mod start_waiting;
mod startup;
mod summary;
mod support;
mod timeouts;
mod tls;
mod trust;
mod unfinished_calls;
mod unified;
mod unified_tools;
