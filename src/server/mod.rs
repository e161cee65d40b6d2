//! Routes, sessions and the two protocol eras.
