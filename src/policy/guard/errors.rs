//! A guarded server's errors can quote an item, so an agent gets only the phrases that we know.

use std::sync::LazyLock;

use regex::Regex;

const MAX_READ_BYTES: usize = 16 * 1024;
const MAX_PHRASES: usize = 6;

/// The wording of GitHub and of its MCP server. The rate-limit breaker reads some of it.
const PHRASES: &str = r"(?x)
    ^missing\ required\ parameter:\ (owner|repo|method|query|issue_number|pullNumber|sha|tag|title|body|resource_id)\b
  | ^parameter\ (owner|repo|method|query|issue_number|pullNumber|page|perPage|after|labels|state)\ is\ not\ (of\ type|a\ valid\ number)
  | ^unknown\ (method|tool)
  | This\ tool\ uses\ cursor-based\ pagination
  | \b[45][0-9]{2}\ (Not\ Found|Forbidden|Unauthorized|Gone|Conflict|Too\ Many\ Requests|Bad\ Gateway|Service\ Unavailable)
  | Validation\ Failed | Bad\ credentials | already\ exists | not\ mergeable
  | Resource\ not\ accessible\ by\ (integration|personal\ access\ token)
  | Could\ not\ resolve\ to\ an?\ (Repository|Issue|PullRequest|Discussion|node)
  | (API\ |secondary\ )?rate\ limit\ exceeded | secondary\ rate\ limit | API\ rate\ limit
  | \[rate\ reset\ in\ [0-9hms]{1,12}\] | Retry\ after\ [0-9hms]{1,12}
";

pub fn digest(error: &str) -> String {
    static KNOWN: LazyLock<Option<Regex>> = LazyLock::new(|| Regex::new(PHRASES).ok());
    let start = &error[..error.floor_char_boundary(MAX_READ_BYTES)];
    let found = KNOWN.iter().flat_map(|known| known.find_iter(start));
    let phrases: Vec<_> = found
        .take(MAX_PHRASES)
        .map(|found| found.as_str())
        .collect();
    let gist = match phrases.is_empty() {
        true => String::new(),
        false => format!(": {}", phrases.join(" ")),
    };
    format!(
        "the call failed{gist}. The guard withholds the server's full message, which could quote an item"
    )
}
