//! `MCP_GATEWAY_ALLOWED_MOUNT_ROOTS`. The runtime is `false`: only the verdict matters here.

use std::os::unix::fs::symlink;

use tempfile::TempDir;

use crate::incumbent::{config, failure_message, incumbent};
use crate::support::*;

const VARIABLE: &str = "MCP_GATEWAY_ALLOWED_MOUNT_ROOTS";
const ROOTS: &str = "@/work:rw, @/work/sealed:ro,@/tools,@/tools/out:rw,/:rw,relative:rw";

/// A directory, which `@` stands for in roots and mounts.
struct Host(TempDir);

impl Host {
    fn new() -> Self {
        let host = TempDir::new().unwrap();
        let path = |name| host.path().join(name);
        for name in ["work/sealed", "workshop", "tools", "private"] {
            std::fs::create_dir_all(path(name)).unwrap();
        }
        symlink(path("private"), path("work/outward")).unwrap();
        symlink(path("private/absent"), path("work/dangling")).unwrap();
        symlink(path("work"), path("inward")).unwrap();
        Self(host)
    }

    fn expand(&self, text: &str) -> String {
        text.replace('@', self.0.path().to_str().unwrap())
    }

    fn config(&self, mut server: Value) -> String {
        if server.get("command").is_none() {
            server["container"] = "image".into();
        }
        let mut config = config(json!({"boxed": server}));
        config["gateway"]["containerRuntimeCommand"] = "false".into();
        self.expand(&config.to_string())
    }

    fn launch(&self, server: Value) -> Launch {
        incumbent(self.config(server)).env(VARIABLE, self.expand(ROOTS))
    }

    async fn assert_refuses(&self, server: Value, reason: &str) {
        let message = failure_message(self.launch(server)).await;
        assert_contains(&message, &format!("server `boxed` breaks {VARIABLE}"));
        assert_contains(message, reason);
    }
}

#[tokio::test]
async fn mounts_within_the_roots_start() {
    let host = Host::new();
    let server = json!({
        "mounts": ["@/work:/a:rw", "@/work/not/yet:/b:rw", "@/inward:/c:rw", "@/tools:/d:ro", "@/tools/out:/e:rw"],
        "args": ["-v", "@/work/sealed:/f:ro,z", "-v", "/anonymous", "--network", "host"],
        "entrypointArgs": ["--device", "cpu"],
    });
    let gateway = host.launch(server).start().await;
    assert!(gateway.document["mcpServers"]["boxed"].is_object());
}

#[tokio::test]
async fn a_mount_is_judged_by_where_it_really_leads() {
    let host = Host::new();
    for (source, reason) in [
        ("@/private", "under no root"),
        ("@/workshop", "under no root"),
        ("@/work/../private", "under no root"),
        ("@/work/outward/new", "under no root"),
        ("@/work/dangling", "leads nowhere"),
        ("@/work/absent/../../private", "leads nowhere"),
    ] {
        host.assert_refuses(json!({"mounts": [format!("{source}:/in:ro")]}), reason)
            .await;
    }
}

#[tokio::test]
async fn the_nearest_root_says_whether_a_mount_may_be_written() {
    let host = Host::new();
    for mount in [
        "@/tools:/in:rw",
        "@/work/sealed/deeper:/in:rw",
        "@/tools:/in",
    ] {
        host.assert_refuses(json!({"args": ["-v", mount]}), "is read-only")
            .await;
    }
}

#[tokio::test]
async fn every_spelling_of_a_volume_option_is_judged() {
    let host = Host::new();
    for args in [
        json!(["--volume", "@/private:/in"]),
        json!(["--volume=@/private:/in"]),
        json!(["-v=@/private:/in"]),
        json!(["-v@/private:/in"]),
        json!(["-iv", "@/private:/in"]),
    ] {
        host.assert_refuses(json!({"args": args}), "under no root")
            .await;
    }
    let whole_command =
        json!({"command": "false", "args": ["run", "-v", "../private:/in", "image"]});
    host.assert_refuses(whole_command, "not an absolute path")
        .await;
}

#[tokio::test]
async fn options_that_reach_around_the_roots_are_refused() {
    let host = Host::new();
    for option in [
        "--mount",
        "--volumes-from",
        "--privileged",
        "--device",
        "--rootfs",
    ] {
        for arg in [option.to_owned(), format!("{option}=true")] {
            host.assert_refuses(json!({"args": [arg]}), &format!("`{option}`"))
                .await;
        }
    }
}

#[tokio::test]
async fn the_roots_bind_serve_too_and_only_when_set() {
    let host = Host::new();
    let serve = || Gateway::with(host.config(json!({"mounts": ["@/private:/in:ro"]})));
    let exit = serve().env(VARIABLE, host.expand(ROOTS)).refused().await;
    assert_contains(exit.stderr, "under no root");
    serve().start().await;
}
