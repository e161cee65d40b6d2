//! The runner's files, annotations and summary.

pub fn report_failure(error: &anyhow::Error) {
    eprintln!("error: {error:#}");
}
