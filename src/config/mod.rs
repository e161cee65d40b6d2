//! Reading, checking and modelling the gateway's config. [`load`] lists the stages.

mod auth_server;
mod build;
mod checked;
mod deny_list;
mod duration;
mod exchange;
mod guard;
mod login;
mod lone_policy;
mod model;
mod named_file;
mod normalize;
mod prober;
pub(crate) mod redirect_uri;
mod report;
mod rules;
mod schema;
mod secrets;
mod server_credentials;
mod shaping;
mod syntax;
mod translate;
mod tree;
mod trust;
mod unenforced;
mod variables;

use std::path::PathBuf;

pub use auth_server::*;
pub(crate) use checked::Checked;
pub(crate) use deny_list::DenyList;
pub(crate) use duration::parse_duration;
pub(crate) use exchange::AwsHost;
pub use exchange::ExchangeConfig;
pub use guard::*;
pub use login::LoginConfig;
pub(crate) use lone_policy::load_policy;
pub use model::*;
pub(crate) use prober::Prober;
pub use report::Diagnostics;
pub use schema::for_editors as schema_for_editors;
pub(crate) use secrets::hide_if_named_secret;
pub use shaping::*;
pub use syntax::JSON_DIALECT;
pub(crate) use trust::{Pattern, claim, first_unmet, is_true};
pub use trust::{TrustRule, is_github_issuer};
pub(crate) use variables::Forms;

use report::Findings;
use syntax::Format;
use tree::Node;

/// The largest config, and the most that variables or YAML aliases may add to one.
pub const MAX_BYTES: usize = 4 << 20;
pub const MAX_DEPTH: usize = 64;

pub struct Source {
    /// What diagnostics call it.
    pub name: String,
    pub bytes: Vec<u8>,
}

#[derive(Debug, Clone, Default)]
pub struct Options {
    /// A schema that the config must meet as well as the built-in one.
    pub schema: Option<PathBuf>,
    pub allow_command: bool,
    /// Holds the config to the gateway specification. Outside TOML, that requires `gateway` with a
    /// port, a domain and a key. No unknown top-level key is ignored, and no server is renamed.
    pub strict: bool,
}

#[derive(Debug)]
pub struct Loaded {
    pub config: Config,
    /// Notes too.
    pub warnings: Diagnostics,
    /// Valid settings that `config` does not carry or may not run. It must not be served with any.
    pub unenforced: Diagnostics,
}

/// Checks `source`, and registers its secrets with [`crate::secret::hide`].
pub fn load(source: &Source, options: &Options) -> Result<Loaded, Diagnostics> {
    load_checked(source, options, Forms::All).map(|(loaded, _)| loaded)
}

pub(crate) fn load_checked(
    source: &Source,
    options: &Options,
    forms: Forms,
) -> Result<(Loaded, Checked), Diagnostics> {
    let without_tree = |text: &str, fault: syntax::Fault| {
        Diagnostics::locate(vec![fault.into()], &source.name, text, None)
    };
    let text = syntax::decode(&source.bytes).map_err(|(read, fault)| without_tree(&read, fault))?;
    let format = Format::of(&text);
    let written = format
        .parse(&text)
        .map_err(|fault| without_tree(&text, fault))?;

    let mut findings = Findings::new(format);
    findings.forms = forms;
    let mut root = written.clone();
    translate::select(&mut root, options, &mut findings);
    variables::expand(&mut root, &mut findings);
    translate::convert(&mut root, options, &mut findings);
    normalize::apply(&mut root, &text, &mut findings);
    let config = check(&root, options, &mut findings);

    let locate = |found| Diagnostics::locate(found, &source.name, &text, Some(&written));
    match config {
        Some((config, checked)) => Ok((
            Loaded {
                config,
                warnings: locate(
                    findings
                        .warnings
                        .into_iter()
                        .chain(findings.notes)
                        .collect(),
                ),
                unenforced: locate(findings.unenforced),
            },
            checked,
        )),
        None => {
            findings.errors.append(&mut findings.warnings);
            Err(locate(findings.errors))
        }
    }
}

/// Every check runs whatever the others found, so that one run reports all errors.
fn check(root: &Node, options: &Options, findings: &mut Findings) -> Option<(Config, Checked)> {
    let mut document = root.to_value();
    secrets::hide_all(&document);
    let report = &mut findings.about(root);
    schema::resolve_custom_types(&mut document, report);
    schema::check_built_in(&document, report);
    rules::check(&document, options, report);
    // Last, so that where both schemas object, ours gives the advice.
    if let Some(file) = &options.schema {
        schema::check_against_file(file, &root.to_value(), report);
    }
    if report.has_errors() {
        return None;
    }
    rules::guard::find_unenforced(&document, report);
    let checked = Checked::new(document, root);
    let config = checked
        .clone()
        .into_config()
        .map_err(|error| report.error(report::Target::Nowhere, format!("{error:#}"), None))
        .ok()?;
    rules::guard::check_flows(&config, report);
    if !options.allow_command {
        unenforced::find_commands(&config, report);
    }
    Some((config, checked))
}
