//! The runner's files, annotations and summary.
