//! A guarded server's errors can quote an item, so an agent gets only the words that we know.

use std::collections::HashSet;
use std::sync::LazyLock;

use regex::{Regex, RegexSet};
use serde_json::Value;

const MAX_READ_BYTES: usize = 16 * 1024;
const MAX_PHRASES: usize = 6;
const MAX_COMPLAINT_BYTES: usize = 600;

/// The wording of GitHub and of its MCP server. The rate-limit breaker reads some of it.
const PHRASES: &str = r"(?x)
    \b[45][0-9]{2}\ (Not\ Found|Forbidden|Unauthorized|Gone|Conflict|Too\ Many\ Requests|Bad\ Gateway|Service\ Unavailable)
  | Validation\ Failed | Bad\ credentials | already\ exists | not\ mergeable | Requires\ authentication | SAML\ enforcement
  | Resource\ not\ accessible\ by\ (integration|personal\ access\ token)
  | Could\ not\ resolve\ to\ an?\ (Repository|Issue|PullRequest|Discussion|node)
  | (API\ |secondary\ )?rate\ limit\ exceeded | secondary\ rate\ limit | API\ rate\ limit
  | \[rate\ reset\ in\ [0-9hms]{1,12}\] | Retry\ after\ [0-9hms]{1,12}
  | restricted\ by\ lockdown\ mode | issue\ (created|updated)\ but\ requested\ labels\ were\ not\ fully\ applied
";

/// What marks a complaint about a call's arguments.
const COMPLAINT: &str = r#"(?ix)
    (?-u:\b)(invalid|valid|missing|requires?|required|unknown|unsupported|parameters?|arguments?|must|cannot
      |either|exceeds|expected|pagination|provided?|specif(y|ied)|no\ commit\ found)(?-u:\b)
  | Validation\ Failed | can\ only\ be
"#;
/// What marks an error that is not one, whatever else it says.
const NO_COMPLAINT: &str = r"(?i)rate limit|tool output|unexpected status| 40[13] ";

/// The words of such complaints, beside those of the call and of the tool's description.
const PLAIN_WORDS: &str = "a additional after against all an and any anyof appear are argument arguments \
    array as at be because before between blank block bool boolean both but by can cannot characters check \
    code coerced combined commit commits const contain contains control convert could create cursor \
    cursor-based data date delete depend did directories do does each either element empty endcursor entries \
    entry enum equal exactly exceeds exist expected expression failed false fetch fewer field fields file \
    filter find first five float64 for format formats found from get got greater has have in include instead \
    int int64 integer interface into invalid is iso iso8601 issue issues it item items its itself json \
    known large leading least length less list listed longer map match max maximum maxitems maxlength may \
    message method methods minimum minitems minlength missing more must name negative nil no non-empty \
    non-finite non-integer normalize not null number numeric object of omit omitted on one oneof only \
    operators option options or out page pagination parameter parameters parse parseint parsing path pattern \
    per permission points positive previous properties provide provided pull qualifier query range read ref \
    regular relative remove repositories repository request requests require required requires resolve \
    resource resources response results rfc3339 root search searched segments set sha should specified \
    specify status strconv string support supported syntax than that the them this time timestamp to \
    together too tool true type unexpected unicode unknown unmarshal unsupported update use used users uses \
    valid validate validated validating validation value values view want was when with without workflow \
    you yyyy-mm-dd yyyy-mm-ddthh mm ss ssz";

/// Words that the agent has already, in lower case.
pub struct Vocabulary(HashSet<String>);

fn is_in_word(letter: char) -> bool {
    !letter.is_ascii() || letter.is_ascii_alphanumeric() || "_-".contains(letter)
}

impl Vocabulary {
    pub fn of<'value>(known: impl Iterator<Item = &'value Value>) -> Self {
        let texts = Vec::from_iter(known.map(Value::to_string));
        let all = texts.iter().map(String::as_str).chain([PLAIN_WORDS]);
        let words = all.flat_map(|text| text.split(|letter| !is_in_word(letter)));
        Self(words.map(str::to_lowercase).collect())
    }

    fn has(&self, word: &str) -> bool {
        let is_small_number = word.len() <= 6 && word.bytes().all(|byte| byte.is_ascii_digit());
        is_small_number || self.0.contains(&word.to_lowercase())
    }

    /// A complaint, as far as it is in these words.
    pub fn retell(&self, complaint: &str) -> String {
        let spelt = self.spell(start_of(complaint, MAX_COMPLAINT_BYTES));
        match spelt.contains('…') {
            true => format!("{spelt} (The guard leaves out words that could quote an item.)"),
            false => spelt,
        }
    }

    /// `text` with an ellipsis for each stretch of other words.
    fn spell(&self, text: &str) -> String {
        let (mut spelt, mut rest, mut is_in_gap) = (String::new(), text, false);
        while let Some(start) = rest.find(is_in_word) {
            let end = rest[start..]
                .find(|letter| !is_in_word(letter))
                .map_or(rest.len(), |end| start + end);
            let (between, word) = (&rest[..start], &rest[start..end]);
            let is_known = self.has(word);
            if is_known || !is_in_gap {
                spelt += between;
                spelt += if is_known { word } else { "…" };
            }
            (rest, is_in_gap) = (&rest[end..], !is_known);
        }
        (spelt + rest).replace(|letter: char| letter.is_control(), " ")
    }
}

fn start_of(error: &str, bytes: usize) -> &str {
    &error[..error.floor_char_boundary(bytes)]
}

pub fn is_complaint(error: &str) -> bool {
    static MARKS: LazyLock<Option<RegexSet>> =
        LazyLock::new(|| RegexSet::new([COMPLAINT, NO_COMPLAINT]).ok());
    let start = start_of(error, MAX_READ_BYTES);
    MARKS
        .iter()
        .any(|marks| marks.matches(start).into_iter().eq([0]))
}

/// The known phrases of any other error.
pub fn digest(error: &str) -> String {
    static KNOWN: LazyLock<Option<Regex>> = LazyLock::new(|| Regex::new(PHRASES).ok());
    let found = KNOWN
        .iter()
        .flat_map(|known| known.find_iter(start_of(error, MAX_READ_BYTES)));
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
