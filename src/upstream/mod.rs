//! Reaching MCP servers.

pub mod container;
