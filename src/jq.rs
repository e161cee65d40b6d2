//! jq programs. Running one has no bounds here, so `shape` does it in a process of its own.

use jaq_core::data::JustLut;
use jaq_core::load::{self, Arena, File, Loader};
use jaq_core::{Compiler, Ctx, Vars};
use jaq_json::Val;

use crate::rpc::Json;

const MAX_PROGRAM_BYTES: usize = 8192;
/// The compiler recurses. This is enough for the deepest program of that length.
const STACK_BYTES: usize = 128 << 20;

/// Why a program gave no result. None quotes the input, so all are safe to log.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Failure {
    #[error("it raised an error")]
    Raised = 10,
    #[error("it gave no output")]
    NoOutput,
    #[error("it gave several outputs; collect them with [...]")]
    SeveralOutputs,
    #[error("its input or output is not JSON")]
    NotJson,
}

/// What is wrong with `program`, if anything.
pub fn check(program: &str) -> Result<(), String> {
    if program.len() > MAX_PROGRAM_BYTES {
        return Err(format!("it is longer than {MAX_PROGRAM_BYTES} bytes"));
    }
    on_deep_stack(|| compile(program).map(drop))
        .unwrap_or_else(|| Err("the compiler could not run".into()))
}

/// The one output of `program`, which has passed [`check`].
pub fn run(program: &str, input: &Json) -> Result<Json, Failure> {
    let run = || {
        let filter = compile(program).map_err(|_| Failure::Raised)?;
        let input =
            jaq_json::read::parse_single(input.text().as_bytes()).map_err(|_| Failure::NotJson)?;
        let context = Ctx::<JustLut<Val>>::new(&filter.lut, Vars::new([]));
        let mut outputs = filter.id.run((context, input));
        let output = outputs.next().ok_or(Failure::NoOutput)?;
        let output = output.map_err(|_| Failure::Raised)?;
        match outputs.next() {
            None => Json::new(output.to_string()).map_err(|_| Failure::NotJson),
            Some(Ok(_)) => Err(Failure::SeveralOutputs),
            Some(Err(_)) => Err(Failure::Raised),
        }
    };
    on_deep_stack(run).unwrap_or(Err(Failure::Raised))
}

fn on_deep_stack<T: Send>(work: impl FnOnce() -> T + Send) -> Option<T> {
    std::thread::scope(|scope| {
        let thread = std::thread::Builder::new().stack_size(STACK_BYTES);
        thread.spawn_scoped(scope, work).ok()?.join().ok()
    })
}

fn compile(code: &str) -> Result<jaq_core::Filter<JustLut<Val>>, String> {
    let definitions = jaq_core::defs()
        .chain(jaq_std::defs())
        .chain(jaq_json::defs());
    let functions = jaq_core::funs()
        .chain(jaq_std::funs())
        .chain(jaq_json::funs());
    let arena = Arena::default();
    // This loader is given no way to read a file.
    let modules = Loader::new(definitions)
        .load(&arena, File { code, path: () })
        .map_err(|errors| first(errors.iter().filter_map(|(_, each)| explain(code, each))))?;
    load::import(&modules, |_| Err(String::new())).map_err(|_| NO_FILES)?;
    Compiler::default()
        .with_funs(functions)
        .compile(modules)
        .map_err(|errors| {
            let undefined = errors.iter().flat_map(|(_, each)| each);
            first(undefined.map(|(name, kind)| format!("no {} is named `{name}`", kind.as_str())))
        })
}

const NO_FILES: &str = "a filter cannot import files";

fn first(mut reasons: impl Iterator<Item = String>) -> String {
    reasons.next().unwrap_or_else(|| "it is not jq".into())
}

fn explain(code: &str, error: &load::Error<&str>) -> Option<String> {
    let (expected, found) = match error {
        load::Error::Io(_) => return Some(NO_FILES.into()),
        load::Error::Lex(errors) => errors.first().map(|(kind, at)| (kind.as_str(), at))?,
        load::Error::Parse(errors) => errors.first().map(|(kind, at)| (kind.as_str(), at))?,
    };
    let before = code.get(..load::span(code, found).start)?;
    let position = before.chars().count() + 1;
    Some(format!("expected {expected} at character {position}"))
}
