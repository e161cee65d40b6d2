//! Servers that run as a child process, in a container or not.

mod command;
mod process;
mod stderr;

pub use command::client_command;
pub(super) use process::{Stdin, spawn};
