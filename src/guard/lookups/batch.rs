//! Many questions in one request.

use futures_util::future::{join, join_all};
use indexmap::{IndexMap, IndexSet};
use serde_json::{Value, json};
use url::form_urlencoded::byte_serialize;

use super::Lookups;
use super::question::{Answer, Handle, Question, Repository, level_of_role};
use crate::config::Integrity;
use crate::github::Repo;
use crate::guard::item::{Item, Kind, Reaction};

/// Room for a page of 100 items, their authors and their repositories. GitHub gives a query 10 s.
const MAX_FIELDS_PER_QUERY: usize = 300;
const MAX_QUERIES_PER_ROUND: usize = 8;
/// A list of runs is large, so a few are better asked singly.
const MIN_RUNS_FOR_A_LIST: usize = 3;

/// Each may use those before it. GitHub refuses a query with one that is not used.
const FRAGMENTS: [(&str, &str); 6] = [
    (
        "Authored",
        "on Comment { author { __typename login } authorAssociation }",
    ),
    (
        "Labelled",
        "on Labelable { labels(first: 100) { nodes { name } } }",
    ),
    (
        "IssueOrPull",
        "on IssueOrPullRequest { ...Authored ...Labelled ... on Issue { number url } \
         ... on PullRequest { number url merged isCrossRepository } }",
    ),
    (
        "Reacted",
        "on IssueOrPullRequest { ... on Comment { lastEditedAt updatedAt } \
         ... on Reactable { reactions(first: 100) { nodes { content createdAt user { login } } } } }",
    ),
    ("Remark", "on DiscussionComment { url ...Authored }"),
    (
        "Thread",
        "on PullRequestReviewThread { comments(first: 100) { nodes { url ...Authored } } }",
    ),
];

/// A field of a query, under a repository or at the root.
type Field<'question> = (Option<&'question Repo>, String);

/// Names have been checked, and an id is quoted as JSON, which GraphQL reads alike.
fn field_for(question: &Question) -> Option<Field<'_>> {
    let node = |id: &str, fragment| (None, format!("node(id: {}) {{ ...{fragment} }}", json!(id)));
    let (repo, field) = match question {
        Question::Repository(repo) => (repo, "isPrivate".into()),
        Question::Role(repo, login) => (
            repo,
            format!(
                "collaborators(login: \"{login}\", first: 1) {{ edges {{ permission node {{ login }} }} }}"
            ),
        ),
        Question::Details(Handle::Numbered(repo, Kind::Discussion, number)) => (
            repo,
            format!("discussion(number: {number}) {{ number url ...Authored ...Labelled }}"),
        ),
        Question::Details(Handle::Numbered(repo, _, number)) => (
            repo,
            format!("issueOrPullRequest(number: {number}) {{ ...IssueOrPull }}"),
        ),
        Question::Reactions(repo, number) => (
            repo,
            format!("issueOrPullRequest(number: {number}) {{ ...Reacted }}"),
        ),
        Question::Details(Handle::Remark(id)) => return Some(node(id, "Remark")),
        Question::Details(Handle::ReviewComment(_, _, Some(id))) => {
            return Some(node(id, "Thread"));
        }
        _ => return None,
    };
    Some((Some(repo), field))
}

/// `parent` is the repository or the root, which holds `found`.
fn answer_in(question: &Question, parent: &Value, found: &Value) -> Option<Answer> {
    let item = |kind, found: &Value| {
        let is_stated = found.get("authorAssociation").is_some();
        is_stated.then(|| Item::read(kind, found))
    };
    Some(match question {
        Question::Repository(repo) => {
            let stated = json!({ "nameWithOwner": parent["nameWithOwner"], "isPrivate": found });
            Answer::Repository(Repository::read(repo, &stated)?)
        }
        Question::Role(_, login) => {
            let is_theirs = |edge: &&Value| {
                (edge["node"]["login"].as_str())
                    .is_some_and(|found| found.eq_ignore_ascii_case(login))
            };
            Answer::Level(match found["edges"].as_array()?.iter().find(is_theirs) {
                Some(edge) => level_of_role(edge["permission"].as_str()?),
                None => Integrity::None,
            })
        }
        Question::Details(Handle::Numbered(_, kind, _)) => Answer::one(item(*kind, found)?),
        Question::Reactions(..) => {
            Answer::Reactions(Reaction::standing(found, &found["reactions"]["nodes"])?.into())
        }
        Question::Details(Handle::Remark(_)) => Answer::one(item(Kind::Remark, found)?),
        Question::Details(Handle::ReviewComment(_, id, _)) => {
            let comments = found["comments"]["nodes"].as_array()?.iter();
            let mut comments = comments.filter_map(|comment| item(Kind::Comment, comment));
            Answer::one(comments.find(|comment| comment.review_comment_id() == Some(*id))?)
        }
        _ => return None,
    })
}

/// A field's alias is `f` and its place in `fields`, and a repository's is `r` and its place in `repos`.
fn query(fields: &[&Field], repos: &IndexSet<&Repo>) -> String {
    let under = |parent: Option<&Repo>| {
        let own = fields
            .iter()
            .enumerate()
            .filter(|(_, (repo, _))| *repo == parent);
        let own: Vec<_> = own
            .map(|(place, (_, field))| format!("f{place}: {field}"))
            .collect();
        own.join("\n")
    };
    let mut query = format!("query {{\n{}\n", under(None));
    for (place, repo) in repos.iter().enumerate() {
        let ((owner, name), fields) = (repo.owner_and_name(), under(Some(repo)));
        query += &format!(
            "r{place}: repository(owner: \"{owner}\", name: \"{name}\") {{ nameWithOwner\n{fields}\n}}\n"
        );
    }
    query += "}\n";
    for (name, definition) in FRAGMENTS.iter().rev() {
        if query.contains(&format!("...{name} ")) {
            query += &format!("fragment {name} {definition}\n");
        }
    }
    query
}

impl Lookups<'_> {
    /// Remembers the answers. Says whether there was any.
    pub(super) async fn ask_in_batches(&self, questions: &IndexSet<Question>) -> bool {
        let mut fields = IndexMap::<_, Vec<_>>::new();
        let mut runs = IndexMap::<_, Vec<_>>::new();
        for question in questions {
            match (question, field_for(question)) {
                (Question::Run(repo, ..), _) => runs.entry(repo).or_default().push(question),
                // A lone one is asked as quickly of REST, which also tells a missing repository apart.
                (Question::Repository(_), _) if questions.len() == 1 => {}
                (_, Some(field)) => fields.entry(field).or_default().push(question),
                (_, None) => {}
            }
        }
        let fields = Vec::from_iter(fields);
        let queries = fields
            .chunks(MAX_FIELDS_PER_QUERY)
            .take(MAX_QUERIES_PER_ROUND);
        let queries: Vec<_> = queries.map(|fields| self.ask_fields(fields)).collect();
        runs.retain(|_, questions| questions.len() >= MIN_RUNS_FOR_A_LIST);
        let lists = runs.iter().take(MAX_QUERIES_PER_ROUND);
        let lists: Vec<_> = lists
            .map(|(repo, questions)| self.list_runs(repo, questions))
            .collect();
        let (of_queries, of_lists) = join(join_all(queries), join_all(lists)).await;
        let answers: Vec<_> = of_queries.into_iter().chain(of_lists).flatten().collect();
        let is_any = !answers.is_empty();
        for (question, answer) in answers {
            self.remember(question, answer);
        }
        is_any
    }

    async fn ask_fields(&self, asked: &[(Field<'_>, Vec<&Question>)]) -> Vec<(Question, Answer)> {
        let fields: Vec<_> = asked.iter().map(|(field, _)| field).collect();
        let repos: IndexSet<_> = fields.iter().filter_map(|(repo, _)| *repo).collect();
        let data = self.graphql(&query(&fields, &repos), json!({})).await;
        let (data, mut answers) = (data.unwrap_or_default(), Vec::new());
        for (place, ((repo, _), questions)) in asked.iter().enumerate() {
            let parent = match repo.and_then(|repo| repos.get_index_of(repo)) {
                Some(place) => &data[format!("r{place}")],
                None => &data,
            };
            for &question in questions {
                match answer_in(question, parent, &parent[format!("f{place}")]) {
                    Some(answer) => answers.push((question.clone(), answer)),
                    None if parent.is_object() && repos.len() > 1 => self.spare_rest(question),
                    None => {}
                }
            }
        }
        answers
    }

    /// A search can span a hundred repositories whose roles the token may not see. REST, which is
    /// sometimes more open, is then asked only about the workflow's own.
    fn spare_rest(&self, question: &Question) {
        if let Question::Role(repo, _) = question
            && self
                .informants
                .workflow
                .is_none_or(|own| !own.is_called(repo))
        {
            self.cache.put(&self.asker, question.clone(), None);
        }
    }

    /// GraphQL does not say where a run's code is from. REST's list of the same period does.
    async fn list_runs(&self, repo: &Repo, questions: &[&Question]) -> Vec<(Question, Answer)> {
        let runs = questions.iter().filter_map(|&question| match question {
            Question::Run(_, id, created_at) => Some((question, *id, created_at.as_deref())),
            _ => None,
        });
        let runs: Vec<_> = runs.collect();
        let mut path = format!("repos/{repo}/actions/runs?per_page=100");
        let times: Option<Vec<_>> = runs.iter().map(|(.., created_at)| *created_at).collect();
        let times = times.unwrap_or_default();
        if let (Some(first), Some(last)) = (times.iter().min(), times.iter().max()) {
            path += "&created=";
            path.extend(byte_serialize(format!("{first}..{last}").as_bytes()));
        }
        let found = self.rest(path).await.unwrap_or_default();
        let listed = found["workflow_runs"].as_array();
        let answers = runs.into_iter().filter_map(|(question, id, _)| {
            let run = listed?.iter().find(|run| run["id"] == id)?;
            Some((question.clone(), Answer::one(Item::read(Kind::Run, run))))
        });
        answers.collect()
    }
}
