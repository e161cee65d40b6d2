/// Removes the containers of gateways on this machine that are no longer running.
pub fn remove_orphans(_runtime: &crate::config::Runtime) -> anyhow::Result<usize> {
    anyhow::bail!("not built yet")
}
