//! Start-up as plain lines, one for each event.

use std::path::Path;

use crate::action::state::Name;
use crate::action::workflow::say;
use crate::server::{Progress, Ready};

pub fn event(event: &Progress) {
    say(&match event {
        Progress::Pulling { server, image } => format!("{server}: pulling {image}"),
        Progress::Starting { server } => format!("{server}: starting"),
        Progress::Running { server, tools: 1 } => format!("{server}: running, 1 tool"),
        Progress::Running { server, tools } => format!("{server}: running, {tools} tools"),
        // The reason follows in full, as an error or a warning.
        Progress::Failed { server, .. } => format!("{server}: failed"),
        Progress::Ready(_) | Progress::Fatal { .. } => return,
    });
}

pub fn ready(name: &Name, ready: &Ready, client_config: &Path, log_dir: &Path) {
    say(&format!("Gateway `{name}` is ready at {}", ready.url));
    say(&format!("  client config: {}", client_config.display()));
    say(&format!("  logs: {}", log_dir.display()));
}
