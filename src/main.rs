// It replaces musl's `malloc`, which Rust calls. As the global allocator, it would take a slower
// path that aligns every block.
#[cfg(target_env = "musl")]
use mimalloc as _;

fn main() -> std::process::ExitCode {
    mcp_gateway::run()
}
