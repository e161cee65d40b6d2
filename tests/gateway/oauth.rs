//! The embedded authorization server, with a scripted browser and GitHub's stand-in.

mod access_tokens;
mod authorize;
mod client_documents;
mod clients;
mod codes;
mod oidc_provider;
mod providers;
mod refresh;
mod settings;
mod site;
mod storage;
mod upstream_token;
